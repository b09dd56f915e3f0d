"""Gridding kernels, and a sky of point sources."""
