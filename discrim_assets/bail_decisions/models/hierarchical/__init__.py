"""The hierarchical model of what each judge sees and where each draws the line."""
