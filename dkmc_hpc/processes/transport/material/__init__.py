"""The input keys of a material, and the medium that they describe."""
