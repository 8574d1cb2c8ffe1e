"""Police searches: the benchmark, outcome and threshold tests of Simoiu, Corbett-Davies and Goel (2017)."""
