"""The data check, estimates with their verdicts, and findings."""
