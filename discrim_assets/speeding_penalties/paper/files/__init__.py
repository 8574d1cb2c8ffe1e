"""The SAAQ's tickets, drivers and licence counts, their join into driver-days, and a simulator."""
