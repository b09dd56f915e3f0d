"""The spectra of SDFITS: their axes, frames of rest and keywords."""
