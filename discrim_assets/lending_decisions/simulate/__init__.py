"""Simulated applications, with what is true of them."""
