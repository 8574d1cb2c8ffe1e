"""The two ways in which an analysis declines. They live here so that the statistics import nothing else."""


class InputError(ValueError):
    """The user's file or settings are wrong. The message names the cause, an example and the fix."""


class NotApplicable(Exception):
    """The data cannot support this result. The reason is recorded; it is not a failure."""
