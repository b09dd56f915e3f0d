"""What the methods that work from each position's neighbours share."""
