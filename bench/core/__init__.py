"""What everything else stands on: arrays, errors, units, limits and the sphere."""
