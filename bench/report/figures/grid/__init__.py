"""The figures and tables of the `grid` track."""
