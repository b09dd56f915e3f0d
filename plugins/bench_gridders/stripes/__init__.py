"""Gridders that first remove the drifts along scan lines."""
