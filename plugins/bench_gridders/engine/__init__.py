"""The compiled core of `convolve` and `local-poly`: two indices, and sums over them."""
