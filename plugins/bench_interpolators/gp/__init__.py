"""`gp`, the Gaussian process: its likelihood, its search and its prediction."""
