"""The figures and tables of the `psf` track."""
