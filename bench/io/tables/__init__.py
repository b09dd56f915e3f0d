"""Tables of any format, behind one reader, and the choice of their rows."""
