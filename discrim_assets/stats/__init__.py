"""Inference that does not care which method asks. docs/statistics.md is the guide."""
