# The paper's cutoffs at rising accuracy. methods_1d.yaml has the exact answer.
dimension: 1
disorder: 150
cutoffs: paper
landscape_iterations: 10000
trajectory_iterations: 100
seed: 1
sweep:
  accuracy: [0.9, 0.99, 0.999]
  electronic_coupling: [15, 30, 45, 60, 75]
