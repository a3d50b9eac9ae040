"""The steady state of one supercell: its states or its network go in, and a current comes out."""
