"""What a transport run warns of."""
