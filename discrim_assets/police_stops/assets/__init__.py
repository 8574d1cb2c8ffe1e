"""The assets of the police stops method. Importing `exhibits` declares them all."""
