"""Estimators and refits: plain functions on frames and arrays."""
