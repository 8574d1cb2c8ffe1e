"""North Carolina's fixed-width archive: reading it, the paper's sample of it, and a simulator."""
