"""The presets, as schedules of attempts. They depend on the number of players and nothing else."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ra_solvers.game import MAX_PLAYERS
from ra_solvers.ilq.data import ATTEMPT, GUESS
from ra_solvers.kernels.tables import Records

GIVEN = -1  # the guess that is the caller's initial strategy, or zero controls
STRAIGHT, BRAKE, LEFT, RIGHT, VARIED = range(5)  # guesses; those from VARIED on differ between players
UNLIMITED = 10**9


class Attempt(NamedTuple):
    """One run of Algorithm 1. The defaults are the paper's algorithms as printed."""

    guess: int = GIVEN
    iterations: int = UNLIMITED
    patience: int = UNLIMITED  # iterations without progress before giving up
    as_printed: bool = True  # or else margins and controls are weighted to be comparable
    temperature: float = 0.0  # m, of the log-sum-exp
    radius: float = 1.0  # of the first trust region, as a share of the models' own
    shrink: float = 1.0  # of the trust region, each iteration
    damping: float = 0.002  # weight on the control step
    stiffness: float = 0.1  # weight on the state step at critical times
    overshoot: float = math.inf  # m past a margin's zero that a step aims for
    effort: float = 1e-4  # weight on the controls themselves: twice the paper's eta
    earliest: float = 0.0  # share of the horizon during which the target is not aimed for


def _guesses(count: int = 64) -> Records:
    guesses = np.zeros((count, MAX_PLAYERS), GUESS)
    guesses[BRAKE] = (UNLIMITED, 0, -1.0, 0.0)
    guesses[LEFT] = (5, 15, -0.7, 1.0)
    guesses[RIGHT] = (5, 15, -0.7, -1.0)
    # Multiples of irrational numbers spread evenly, and are the same on every machine.
    index = np.arange(1, (count - VARIED) * MAX_PLAYERS + 1).reshape(-1, MAX_PLAYERS)
    spread = [(index * index * math.sqrt(prime)) % 1.0 for prime in (2, 3, 5, 7)]
    varied = guesses[VARIED:]
    varied["push"], varied["push_steps"] = 1.6 * spread[0] - 1.0, 5 + 10 * spread[1]
    varied["turn"], varied["turn_steps"] = 2.0 * spread[2] - 1.0, 40 * spread[3] ** 2
    return guesses


GUESSES = _guesses()
SMOOTH = Attempt(as_printed=False, temperature=0.1, shrink=0.98, iterations=100, patience=20)


def pack(attempts: list[Attempt]) -> Records:
    """Turn attempts into the table that the kernel reads."""
    return np.array([tuple(attempt) for attempt in attempts], ATTEMPT)


@functools.cache
def schedule(preset: str, stop: int, players: int, contested: bool) -> Records:
    """List the attempts for a solve with so many active players, `contested` if some oppose others."""
    if preset == "paper":
        return pack([Attempt()])
    if stop >= 2:
        return pack([SMOOTH._replace(iterations=UNLIMITED, patience=UNLIMITED)])
    return pack([SMOOTH._replace(guess=guess) for guess in (GIVEN, *range(BRAKE, 16))])
