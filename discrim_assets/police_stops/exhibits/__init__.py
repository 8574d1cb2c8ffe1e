"""Tables and figures of the police stops method."""
