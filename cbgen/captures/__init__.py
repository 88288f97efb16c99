"""Reading and writing control sequences."""
