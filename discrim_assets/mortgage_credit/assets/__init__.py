"""Thin steps that load, call and return. `data.py` creates the collection that the others add to."""
