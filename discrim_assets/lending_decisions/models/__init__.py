"""Estimators: plain functions on frames and arrays."""
