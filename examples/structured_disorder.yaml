# Energies correlated in space, with an exponential tail, and couplings that vary by bond.
dimension: 1
disorder: 80 meV
disorder_distribution: exponential
correlation_length: 1.5 nm
electronic_coupling: 30 meV
coupling_disorder: 8 meV
