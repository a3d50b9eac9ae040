# The mobility that carriers reach in equilibrium, by dKMC and by KMC.
dimension: 3
disorder: 100 meV
electronic_coupling: 15 meV
end_time: steady
sweep:
  method: [dkmc, kmc]
