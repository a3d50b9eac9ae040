# Mid-band states are extended here, so the run warns of its window's bias.
dimension: 3
disorder: 150 meV
electronic_coupling: 75 meV
target_error: 0.1
