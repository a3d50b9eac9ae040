# An imported sample. film.csv is synthetic: a jittered square lattice with Gaussian energies.
morphology: film.csv
cell: [20 nm, 20 nm]
electronic_coupling: 25 meV    # at a distance of site_spacing
site_spacing: 1 nm
coupling_decay_length: 3 Å
coupling_cutoff: 1.8 nm
