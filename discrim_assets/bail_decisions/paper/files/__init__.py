"""The four files of New York's Division of Criminal Justice Services, and their simulator."""
