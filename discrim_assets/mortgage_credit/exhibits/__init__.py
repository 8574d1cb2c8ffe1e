"""Tables and figures, as plain functions of fitted results."""
