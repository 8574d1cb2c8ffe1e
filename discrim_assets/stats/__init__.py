"""Estimators that more than one method uses."""
