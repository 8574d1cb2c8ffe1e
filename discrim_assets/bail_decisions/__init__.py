"""Disparate impact in the decisions of judges who are assigned at random (Arnold, Dobbie and Hull 2022)."""
