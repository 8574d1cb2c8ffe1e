"""Fits that only the paper needs."""
