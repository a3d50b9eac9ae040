"""An electron and a hole at an interface: charge separation and charge generation."""
