"""Reading galaxies, or a map of their shear."""
