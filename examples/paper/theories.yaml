# Mobility at 100 ps against the coupling, by Green's functions beside the paper's two theories.
disorder: 150
target_error: 0.02
seed: 1
sweep:
  method: [green, dkmc, kmc]
  dimension: [1, 2, 3]
  electronic_coupling: [15, 30, 45, 60, 75]
