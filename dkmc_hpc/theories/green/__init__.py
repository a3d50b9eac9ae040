"""Green's functions of the whole sample, with each site's bath as a local self-energy."""
