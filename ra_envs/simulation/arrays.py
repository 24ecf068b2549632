"""The arrays of B worlds that play the same game side by side, each with its own episode."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.compiled import Records, record

ADVANCE, HOLD, DRAW, PLACE = range(4)  # orders: step, do nothing, begin at a random start or at a given one
NOT_YET = -1  # the step of what has not happened, and the cause of no failure
DIVERGED = -2  # the cause when a state leaves the range of numbers

# An episode is the `number`-th of its seed; `reached` is a bit mask of players. Unless `fixed_horizon` is 0,
# it is the horizon of the next episode.
EPISODE = record("order seed number horizon fixed_horizon reached")
# What the last step meant for one player. `terminated` and `truncated` stay set until the next episode.
OUTCOME = np.dtype(
    [
        *((name, "f8") for name in ("reward", "target", "failure", "cost")),
        *((name, "i8") for name in ("cause", "reached_at", "failed_at")),
        *((name, "?") for name in ("reached", "success", "terminated", "truncated")),
    ],
    align=True,
)
# A control comes `delay` steps late from column `own` of the joint action, or `receiver` after a hand-over.
SOURCE = record("own receiver delay")


class Worlds(NamedTuple):
    """What changes as worlds run, besides the states and steps, which are in their `Columns`."""

    episodes: Records  # (B,) of EPISODE
    outcomes: Records  # (N, B) of OUTCOME
    actions: Floats  # (B, A): the agents' actions side by side
    controls: Floats  # (B, m), as applied
    queue: Floats  # (B, longest delay + 1, m), a ring of the controls asked for
    previous: Floats  # (B, n), the states before the last step
    log: Floats  # (steps + 1, n + m + 2N) of the first world, or no rows: state, control, margins
    scratch: Floats  # (4, n)
