"""A competition's static site."""
