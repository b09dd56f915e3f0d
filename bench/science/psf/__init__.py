"""Star images: their profiles, fits and moments, and the rho statistics."""
