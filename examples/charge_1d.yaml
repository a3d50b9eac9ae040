# A chain at strong coupling, with fixed counts and every carrier starting in the middle.
dimension: 1
disorder: 150 meV
electronic_coupling: 75 meV
landscape_iterations: 1000
trajectory_iterations: 100
