"""What every method concludes, in one shape: estimands, estimates, caveats, verdicts and their words."""
