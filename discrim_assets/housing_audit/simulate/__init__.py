"""A seeded simulator that writes raw files and records the truth."""
