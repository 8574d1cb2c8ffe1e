"""The replication of Simoiu, Corbett-Davies and Goel (2017): its archive, choices and exhibits."""
