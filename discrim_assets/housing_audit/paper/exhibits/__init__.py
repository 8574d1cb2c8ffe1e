"""Exhibits that only the paper's reader wants."""
