"""Plain numerics on arrays, which know nothing of tracks, runs or users' tables."""
