"""The steps that Dagster runs."""
