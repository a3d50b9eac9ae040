# The enhancement and the delocalisation on cooling.
dimension: 2
disorder: 150
electronic_coupling: 45
target_error: 0.02
seed: 1
sweep:
  method: [dkmc, kmc]
  T: [100, 150, 200, 250, 300]
