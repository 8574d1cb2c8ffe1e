"""Audit experiments: gaps in how matched testers are treated, and what a randomised message does to them."""
