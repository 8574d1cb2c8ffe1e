"""The three files of the New York study: their columns, cleaning, subjective indices and simulator."""
