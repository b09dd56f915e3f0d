"""What is done for each field: it is made, solved by each method, and scored."""
