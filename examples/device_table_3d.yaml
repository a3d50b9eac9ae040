# The steady mobility against temperature, density and field, for a device model.
dimension: 3
disorder: 65 meV
electronic_coupling: 30 meV
method: auto
end_time: steady
sweep:
  T: [250, 300, 350]
  carrier_density: [1e-4, 1e-3, 1e-2]   # carriers a site, or as in 1e17 cm^-3
  field: [0, 1e7, 3e7, 6e7, 1e8]        # V/m
