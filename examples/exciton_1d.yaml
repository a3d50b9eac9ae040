# Excitons coupled by randomly oriented transition dipoles.
dimension: 1
exciton_disorder: 30 meV
transition_dipole_moment: 10 D
epsilon_r: 3.5
dipole_range: 5
exciton_bath_reorganisation_energy: 150 meV
exciton_lifetime: 100 ps
target_error: 0.02
