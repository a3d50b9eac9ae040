# A ribbon four sites wide, with close stacking and strong coupling along it.
dimension: 2
N: [unbounded, 4]
site_spacing: [4 Å, 12 Å]
electronic_coupling: [60 meV, 10 meV]
disorder: 120 meV
target_error: 0.1
