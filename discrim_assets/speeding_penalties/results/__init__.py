"""Estimates, verdicts and findings."""
