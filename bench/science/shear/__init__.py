"""Weak lensing on a flat sky: spectra, Kaiser-Squires, apertures and KL modes."""
