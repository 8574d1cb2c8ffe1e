"""Five published tests of unequal treatment and policy effects, as Dagster assets."""
