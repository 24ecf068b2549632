"""Checks a solver's settings, and turns them into what the kernel reads."""

from __future__ import annotations

import functools
from typing import NamedTuple

from ra_solvers import checks
from ra_solvers.games.game import Game
from ra_solvers.solving import presets
from ra_solvers.solving.engine import CLOCK_ADDRESS
from ra_solvers.solving.options import CONVERGED, REACH, SAFE, Options
from ra_solvers.solving.presets import Given

METHODS = {"pp": "reach", "tc": "safe"}  # each with its default stopping rule
PRESETS = {"robust": 2000, "paper": 200}  # each with its default iteration budget
STOPS = {"reach": REACH, "safe": SAFE, "converged": CONVERGED}
MAX_ITERATIONS = 1_000_000
MAX_CLEARANCE = 100.0  # m


class Settings(NamedTuple):
    """The settings of `solve`, checked and with their defaults filled in."""

    method: str
    preset: str
    stop: str
    max_iterations: int
    time_limit: float | None
    clearance: float


def _choice(what: str, name: object, valid: dict[str, str] | dict[str, int]) -> str:
    if not isinstance(name, str) or name not in valid:
        raise checks.unknown(what, name, valid)
    return name


def check_settings(
    method: str,
    preset: str,
    stop: str | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    clearance: float = 0.0,
) -> Settings:
    """Check the settings as a user gave them."""
    default_stop, budget = (
        METHODS[_choice("method", method, METHODS)],
        PRESETS[_choice("preset", preset, PRESETS)],
    )
    if max_iterations is not None:
        budget = checks.whole_number("max_iterations", max_iterations, 0, MAX_ITERATIONS)
    return Settings(
        method,
        preset,
        default_stop if stop is None else _choice("stop", stop, STOPS),
        budget,
        None if time_limit is None else checks.positive_number("time_limit", time_limit),
        0.0 if clearance == 0 else checks.real_number("clearance", clearance, 0.0, MAX_CLEARANCE),
    )


@functools.lru_cache(maxsize=256)
def make_options(
    settings: Settings, players: int, contested: bool, given: Given = Given.NOTHING, needs_gains: bool = True
) -> Options:
    """Give the kernel's options for the schedule that `presets.schedule` picks."""
    stop = STOPS[settings.stop]
    return Options(
        consistent=settings.method == "tc",
        stop=stop,
        max_iterations=settings.max_iterations,
        time_limit=settings.time_limit or 0.0,
        clock=CLOCK_ADDRESS if settings.time_limit else 0,
        clearance=settings.clearance,
        attempts=presets.schedule(settings.preset, stop, players, contested, given),
        guesses=presets.GUESSES,
        probes=presets.PROBES,
        needs_gains=needs_gains,
    )


def awaited_players(game: Game, moving: int) -> int:
    """Give the mask of the moving players that a stopping rule waits for: all but adversaries, if any."""
    return moving & ~game.adversaries or moving


def is_contested(game: Game, moving: int, step: int) -> bool:
    """Tell whether an adversary still chooses a control, against someone who is not one."""
    opponents = moving & game.adversaries
    if opponents in (0, moving):
        return False
    return any(opponents >> owner & 1 for owner in game.owners(step).tolist())
