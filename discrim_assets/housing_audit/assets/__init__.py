"""The steps of the method: each loads, calls a plain function and returns."""
