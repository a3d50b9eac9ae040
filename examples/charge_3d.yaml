# About ten seconds on one core.
dimension: 3
disorder: 150 meV
electronic_coupling: 45 meV
target_error: 0.05
