"""What a running step has at hand: a scratch folder, DuckDB, the SQL and Stan programs, and a voice."""
