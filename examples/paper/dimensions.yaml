# Mobility and delocalisation against the coupling, in each dimension.
disorder: 150
accuracy: 0.98
target_error: 0.02
seed: 1
sweep:
  method: [dkmc, kmc]
  dimension: [1, 2, 3]
  electronic_coupling: [5, 15, 30, 45, 60, 75]
