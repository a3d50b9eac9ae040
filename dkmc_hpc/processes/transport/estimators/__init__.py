"""From the sums of landscapes to mobilities and diffusion constants."""
