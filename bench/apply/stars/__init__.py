"""A user's stars: cross-validating, interpolating, fitting and drawing them."""
