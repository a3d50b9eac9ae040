# Modest disorder and strong coupling, where dKMC does not converge: the mobility by Green's functions.
dimension: 3
disorder: 60 meV
electronic_coupling: 50 meV
end_time: steady
sweep:
  method: [green, kmc]
