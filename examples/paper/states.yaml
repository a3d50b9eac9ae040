# Typical states in 2D, with and without polaron formation.
dimension: 2
disorder: 150
electronic_coupling: 75
seed: 1
