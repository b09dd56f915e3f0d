"""The figures and tables of the `shear` track."""
