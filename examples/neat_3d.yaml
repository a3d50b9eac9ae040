# A neat film of an acceptor, whose weakly bound excitons separate without an interface.
dimension: 3
epsilon_r: 5
acceptor_HOMO_LUMO_gap: 1.5 eV
acceptor_electron_disorder: 60 meV
acceptor_hole_disorder: 60 meV
acceptor_exciton_disorder: 50 meV
acceptor_exciton_binding_energy: 0.35 eV
acceptor_electron_coupling: 15 meV
acceptor_hole_coupling: 15 meV
acceptor_transition_dipole_moment: 3 D
acceptor_exciton_lifetime: 100 ps
acceptor_CT_lifetime: 100 ps
