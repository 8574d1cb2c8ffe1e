"""The replication of Fang, Guess and Humphreys (2019): its files, its choices, and what only it needs."""
