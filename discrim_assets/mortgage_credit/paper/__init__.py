"""The replication of Fuster and others (2022): its files, its choices, and what only it needs."""
