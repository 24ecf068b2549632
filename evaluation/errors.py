"""What can stop a run, and the line of text that explains it."""

from __future__ import annotations

import sys

EXTRAS = {
    "stable_baselines3": "train",
    "torch": "train",
    "dask": "cluster",
    "distributed": "cluster",
    "imageio_ffmpeg": "video",
}
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit codes


class RunError(RuntimeError):
    """Work stopped for a reason outside the user's input, such as a dead worker or a full disk."""


def explain(error: Exception) -> tuple[str, int] | None:
    """Word an error that is no fault of this package, with its exit code."""
    # Importing InputError would load Numba, and none can have been raised unless that has happened.
    checks = sys.modules.get("ra_solvers.checks")
    if checks and isinstance(error, checks.InputError):
        return str(error), BAD_INPUT
    if isinstance(error, RunError):
        return str(error), FAILED
    if isinstance(error, ModuleNotFoundError) and (extra := EXTRAS.get(str(error.name).partition(".")[0])):
        remedy = f'in the project\'s folder, run: pip install ".[{extra}]"'
        return f"{error.name} is not installed. It comes with the extra {extra!r}; {remedy}", FAILED
    if isinstance(error, OSError):
        return (f"{error.filename}: {error.strerror}" if error.filename else str(error)), FAILED
    return None
