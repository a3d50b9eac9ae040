# Weaker dipoles and more disorder than in exciton_1d.yaml, so that states stay compact in 3D.
dimension: 3
exciton_disorder: 60 meV
transition_dipole_moment: 5 D
epsilon_r: 3.5
dipole_range: 3
exciton_bath_reorganisation_energy: 150 meV
exciton_lifetime: 100 ps
accuracy: 0.95
