# A bulk heterojunction: excitons are made anywhere, and the yield is found against the field.
# For a morphology of your own, replace the next three lines by `morphology: morphology_0.txt`.
dimension: 3
donor_fraction: 0.4
domain_size: 6 nm
epsilon_r: 3.5
donor_HOMO_LUMO_gap: 1.6 eV
LUMO_offset: 0.5 eV
HOMO_offset: 0.5 eV
marcus_reorganisation_energy: 200 meV
exciton_marcus_reorganisation_energy: 300 meV
sweep:
  field: [0 V/um, 20 V/um, 50 V/um]

donor_electron_disorder: 150 meV
donor_hole_disorder: 150 meV
donor_exciton_disorder: 30 meV
donor_exciton_binding_energy: 0.7 eV
donor_electron_coupling: 30 meV
donor_hole_coupling: 30 meV
donor_transition_dipole_moment: 10 D
donor_exciton_lifetime: 10 ps
donor_CT_lifetime: 100 ps

acceptor_electron_disorder: 150 meV
acceptor_hole_disorder: 150 meV
acceptor_exciton_disorder: 30 meV
acceptor_exciton_binding_energy: 0.7 eV
acceptor_electron_coupling: 30 meV
acceptor_hole_coupling: 30 meV
acceptor_transition_dipole_moment: 10 D
acceptor_exciton_lifetime: 10 ps
acceptor_CT_lifetime: 100 ps

interface_electron_coupling: 30 meV
interface_hole_coupling: 30 meV
interfacial_CT_lifetime: 100 ps
