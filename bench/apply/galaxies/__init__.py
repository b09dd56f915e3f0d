"""A user's galaxies: from a shear catalogue to a mass map."""
