"""Deciding what is stale and computing it. Nothing here imports Dagster."""
