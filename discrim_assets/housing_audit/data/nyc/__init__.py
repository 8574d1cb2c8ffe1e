"""The three files of the New York study: their columns, cleaning and subjective indices."""
