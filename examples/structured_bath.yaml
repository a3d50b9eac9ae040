# A low-frequency continuum, and two molecular vibrations.
dimension: 1
disorder: 150 meV
electronic_coupling: 45 meV
bath_reorganisation_energy: 30 meV
bath_cutoff_energy: 25 meV
bath_modes:  # energy, reorganisation energy, width
  - [700 cm^-1, 20 meV, 12 meV]
  - [1450 cm^-1, 70 meV, 15 meV]
