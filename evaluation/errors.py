"""The harness's own error. Bad input raises `ra_solvers.InputError`, in all three packages."""


class RunError(RuntimeError):
    """Work stopped for a reason outside the user's input, such as a dead worker or a full disk."""
