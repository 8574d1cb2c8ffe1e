"""What `analyze` and `load_results` return."""
