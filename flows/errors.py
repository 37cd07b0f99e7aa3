"""Failures that are no fault of the input. The command shows their message, and exits with 1."""


class RunError(RuntimeError):
    """The Prefect server or the Dask cluster failed."""


class SweepFailed(RunError):
    """The sweep came to its end, and some of its results are `error` rows."""
