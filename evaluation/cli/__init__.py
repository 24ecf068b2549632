"""Runs the `reach-avoid` command, and turns what can go wrong into a line of text and an exit code."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from evaluation.cli.app import make_app
from evaluation.errors import RunError

EXTRAS = {
    "stable_baselines3": "train",
    "torch": "train",
    "dask": "cluster",
    "distributed": "cluster",
    "minari": "minari",
    "h5py": "minari",
    "commonroad": "commonroad",
    "vehiclemodels": "commonroad",
    "imageio_ffmpeg": "video",
}
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit codes


def _explain(error: Exception) -> tuple[str, int] | None:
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


def _run(arguments: Sequence[str] | None) -> int:
    try:
        make_app()(arguments, prog_name="reach-avoid")
    except SystemExit as end:
        sys.stdout.flush()  # so that a closed pipe is noticed here, not while Python shuts down
        if isinstance(end.code, str):
            raise RunError(end.code) from None
        return end.code or 0
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's name may be beyond the locale
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        explained = _explain(error)
        if explained is None:
            raise
        print(f"error: {explained[0]}", file=sys.stderr)
        return explained[1]
