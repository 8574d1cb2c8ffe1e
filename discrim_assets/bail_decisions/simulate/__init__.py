"""A simulated court system with known truth."""
