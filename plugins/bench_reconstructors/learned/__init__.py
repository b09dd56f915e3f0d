"""`learned-wiener`: a small network that corrects a Wiener filter."""
