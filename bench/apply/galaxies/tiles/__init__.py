"""A mass map of any footprint, from overlapping flat tiles."""
