"""A user's samples: from tables of scans or spectra to a map or a cube."""
