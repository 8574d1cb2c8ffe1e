"""Before-and-after studies of events over exposure, after Chandler, Morin and Penney (2022)."""
