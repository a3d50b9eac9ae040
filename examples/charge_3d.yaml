# A few minutes on one core.
dimension: 3
disorder: 150 meV
electronic_coupling: 45 meV
accuracy: 0.95
target_error: 0.05
