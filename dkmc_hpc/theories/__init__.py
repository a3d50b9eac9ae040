"""States, and the rates between them, from a Hamiltonian in the polaron frame."""
