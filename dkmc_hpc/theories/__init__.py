"""From a Hamiltonian and its bath to states, and to their rates or their Green's function."""
