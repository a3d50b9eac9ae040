# An exciton is made in the donor, up to 5 nm from the interface.
dimension: 1
epsilon_r: 3.5
donor_HOMO_LUMO_gap: 1.6 eV
LUMO_offset: 0.5 eV
HOMO_offset: 0.5 eV
target_error: 0.04

donor_electron_disorder: 150 meV
donor_hole_disorder: 150 meV
donor_exciton_disorder: 30 meV
donor_exciton_binding_energy: 0.7 eV
donor_electron_coupling: 75 meV
donor_hole_coupling: 75 meV
donor_transition_dipole_moment: 10 D
donor_exciton_lifetime: 10 ps
donor_CT_lifetime: 100 ps

acceptor_electron_disorder: 150 meV
acceptor_hole_disorder: 150 meV
acceptor_exciton_disorder: 30 meV
acceptor_exciton_binding_energy: 0.7 eV
acceptor_electron_coupling: 75 meV
acceptor_hole_coupling: 75 meV
acceptor_transition_dipole_moment: 10 D
acceptor_exciton_lifetime: 10 ps
acceptor_CT_lifetime: 100 ps

interface_electron_coupling: 75 meV
interface_hole_coupling: 75 meV
interfacial_CT_lifetime: 100 ps

exciton_bath_reorganisation_energy: 150 meV
