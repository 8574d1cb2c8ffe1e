"""Functions that return a table or a figure."""
