"""Study files: their settings, their subsamples and the methods they name."""
