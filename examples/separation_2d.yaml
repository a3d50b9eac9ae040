# An electron and a hole start on either side of a donor-acceptor interface.
dimension: 2
acceptor_electron_disorder: 150 meV
donor_hole_disorder: 150 meV
acceptor_electron_coupling: 45 meV
donor_hole_coupling: 45 meV
donor_HOMO_acceptor_LUMO_gap: 1.6 eV
epsilon_r: 3.5
CT_lifetime: 100 ps
separation_cutoff: 5 nm
target_error: 0.03
