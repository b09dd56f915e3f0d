"""Reading stars: their measurements, or their pixels."""
