# The whole-lattice master equation and converged dKMC, on the landscapes of accuracy_1d.yaml.
dimension: 1
N: 101
disorder: 150
landscape_iterations: 10000
trajectory_iterations: 100
seed: 1
sweep:
  method: [sptre, dkmc]
  electronic_coupling: [15, 30, 45, 60, 75]
