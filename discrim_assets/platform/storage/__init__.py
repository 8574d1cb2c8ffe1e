"""Results on disk: Parquet files with a manifest, and a DuckDB catalog of views over them."""
