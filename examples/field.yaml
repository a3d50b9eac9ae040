# The drift mobility against the field.
dimension: 1
disorder: 100 meV
electronic_coupling: 45 meV
target_error: 0.03
sweep:
  field: [50 kV/cm, 100 kV/cm, 200 kV/cm, 400 kV/cm]
