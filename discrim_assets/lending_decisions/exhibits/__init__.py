"""Tables and figures. Nothing is fitted here."""
