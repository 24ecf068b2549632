"""Rules for random starts, and the tables that the compiled sampler reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ra_envs.scenarios import sampler
from ra_envs.scenarios.sampler import Starts
from ra_solvers import Game, InputError, checks
from ra_solvers.checks import Floats
from ra_solvers.compiled import Shelf, records
from ra_solvers.games.shapes import Shape

MAX_SEED = 2**63 - 1


class StartRule(NamedTuple):
    """How one body's start is drawn."""

    ranges: Sequence[Sequence[float]]  # (low, high) of each state entry
    nominal: Sequence[float | None] = ()  # None stands for the middle of the range
    aim: Shape | None = None  # the heading's range is then an angle to either side of the bearing to this
    clearance: float | None = None  # m from the position to `avoided` and to earlier bodies
    avoided: Sequence[Shape] = ()


def make_starts(game: Game, rules: Sequence[StartRule], horizons: Sequence[int]) -> tuple[Starts, Floats]:
    """Build the sampler's tables from a rule for each player, and find the nominal start."""
    zones: list[Shape] = []
    rows, shelf = [], Shelf()
    for player, body, rule in zip(game.players, game.tables.bodies, rules, strict=True):
        aim = -1 if rule.aim is None else len(zones)
        zones += [] if rule.aim is None else [rule.aim]
        first = len(zones)
        zones += [] if rule.clearance is None else rule.avoided
        clearance = -math.inf if rule.clearance is None else rule.clearance
        place = (body["state"], body["states"], body["heading"])
        rows.append((*place, aim, first, len(zones), clearance, player.radius))
    starts = Starts(
        ranges=np.array([ends for rule in rules for ends in rule.ranges], np.float64),
        rules=np.array(rows, sampler.RULE),
        zones=records(sampler.ZONE, [shelf.lower(z) | {"padding": z.padding, "side": z.side} for z in zones]),
        horizons=np.array(horizons, np.int64),
        boxes=shelf.table(),
    )
    nominal = starts.ranges.mean(axis=1)
    for row, rule in zip(starts.rules.view(np.recarray), rules, strict=True):
        for entry, value in enumerate(rule.nominal, row.state):
            if value is not None:
                nominal[entry] = value
            elif entry == row.heading and row.aim >= 0:
                zone = starts.zones.view(np.recarray)[row.aim]
                nominal[entry] = sampler.bearing(
                    zone, starts.boxes.view(np.recarray), *nominal[row.state : row.state + 2]
                )
    return starts, nominal


def check_seed(seed: Any) -> int:
    """Return a seed as an int."""
    return checks.whole_number("seed", seed, 0, MAX_SEED)


def is_nested(states: Any) -> bool:
    """Tell several joint states from one, without yet checking any."""
    is_list = isinstance(states, Sequence) or np.ndim(states) > 0
    return is_list and len(states) > 0 and all(map(np.iterable, states))


def no_room(game: Game, body: int) -> InputError:
    """Make the error for a body whose start could not be drawn."""
    return InputError(
        f"{game.name}, agents.{game.agents[body]}.start_clearance: none of {sampler.MAX_DRAWS:,} starts kept "
        "this far from the obstacles, the target and the other agents; lower it, or widen the start's ranges"
    )


def sample_start(game: Game, starts: Starts, seed: int) -> tuple[Floats, int]:
    """Draw the joint state and horizon of a seed's first episode."""
    state = np.empty(game.state_size)
    horizon, crowded = sampler.first_start(starts, check_seed(seed), state)
    if crowded >= 0:
        raise no_room(game, crowded)
    return state, horizon
