dimension: 3
donor_fraction: 0.5
domain_size: 6 nm
acceptor_electron_disorder: 100 meV
donor_hole_disorder: 100 meV
acceptor_electron_coupling: 10 meV
donor_hole_coupling: 10 meV
marcus_reorganisation_energy: 200 meV
donor_HOMO_acceptor_LUMO_gap: 1.4 eV
epsilon_r: 3.5
CT_lifetime: 100 ps
target_error: 0.1
seed: 1
sweep:
  field: [0 V/um, 40 V/um, 100 V/um]
