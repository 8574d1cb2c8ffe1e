"""The replication of Arnold, Dobbie and Hull (2022): its files, its choices, and what only it needs."""
