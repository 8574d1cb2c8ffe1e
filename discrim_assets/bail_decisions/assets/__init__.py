"""Thin steps that load, call and return."""
