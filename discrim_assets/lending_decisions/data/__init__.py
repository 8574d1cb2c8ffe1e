"""From a file of applications to the sample, and what looks wrong in it."""
