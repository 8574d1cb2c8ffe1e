"""The replication of Chandler, Morin and Penney (2022): its files, its choices, and what only it needs."""
