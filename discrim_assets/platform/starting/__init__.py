"""From a bare data file to a first study file."""
