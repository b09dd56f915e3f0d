"""The factors between the units in which users give and read angles."""

ARCMIN_PER_DEG = 60
ARCSEC_PER_DEG = 3600
