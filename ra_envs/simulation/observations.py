"""What agents see of the worlds after a tick."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ra_envs.simulation.disturbing import add_noise
from ra_envs.simulation.features import BLOCK, BOUND, SPARE_ROWS, describe
from ra_solvers.checks import MAX_MAGNITUDE, Floats
from ra_solvers.compiled import Columns, Records, Tables, inlined, kernel, larger, measure, orient, smaller
from ra_solvers.disturbances.effects import SENSOR_NOISE


@kernel("the observation noise")
def sense(game: Tables, effects: Records, episodes: Records, at: Columns, seen: Columns) -> None:
    """Fill and measure `seen`, the worlds as agents perceive them."""
    for w in range(len(episodes)):
        state = seen.states[w]
        seen.steps[w], seen.stopped[w] = at.steps[w], at.stopped[w]
        for entry in range(len(state)):
            state[entry] = at.states[w, entry]
        add_noise(effects, SENSOR_NOISE, episodes[w], at.steps[w], at.stopped[w], state)
        for entry in range(len(state)):
            state[entry] = smaller(larger(state[entry], -MAX_MAGNITUDE), MAX_MAGNITUDE)
        orient(game.bodies, state, seen.trig[w])
    measure(game, seen, len(episodes))


@inlined
def _write_situation(at: Columns, episode: Any, w: int, players: int, out: NDArray[np.float32]) -> None:
    """Write the end of an observation, as `ra_solvers.read_situation` reads it."""
    n = at.states.shape[1]
    for entry in range(n):
        out[entry] = at.states[w, entry]
    out[n], out[n + 1] = at.steps[w], episode.horizon - at.steps[w]
    for other in range(players):
        out[n + 2 + other] = episode.reached >> other & 1
        out[n + 2 + players + other] = at.stopped[w] >> other & 1


@kernel("the observations")
def observe(
    game: Tables,
    hazards: Records,
    episodes: Records,
    at: Columns,
    table: Floats,
    work: Floats,
    observations: NDArray[np.float32],
) -> None:
    """Fill `observations`, shape (N, B, size), from the measured worlds: features, then the situation."""
    players, features = len(game.bodies), len(table) - SPARE_ROWS
    for first in range(0, len(episodes), BLOCK):
        count = min(BLOCK, len(episodes) - first)
        for player in range(players):
            describe(game, hazards, at, episodes, player, first, count, table, work)
            for c in range(count):
                out = observations[player, first + c]
                for row in range(features):
                    out[row] = smaller(larger(table[row, c], -BOUND), BOUND)
                _write_situation(at, episodes[first + c], first + c, players, out[features:])
