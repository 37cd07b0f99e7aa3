"""The ways in which a solve can fail."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause, and is shown as it is."""


class OutOfTimeError(Exception):
    """The time limit ended an optimal power flow, so nothing is known of its answer."""


class SolverError(RuntimeError):
    """A solver failed, or contradicted what is known."""
