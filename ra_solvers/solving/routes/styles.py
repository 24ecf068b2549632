"""The ways in which a route can be driven: when to go and to arrive, how fast, and how far beside it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.tables import Records, record
from ra_solvers.solving.routes.solo import Route, Solo

# The timing: wait until step `wait`, then make for `aim` metres along the route by step `due`.
# Be at the speed `final` there and keep it; NaN means whichever speed it has by then.
# The manner: drive `offset` to the route's left, from `leave` to `rejoin` metres along it. `foresight` scales
# how far ahead the driver looks, `haste` the speed at which it takes bends, and `pace` that at the start.
STYLE = record("", "wait due aim final offset foresight haste pace leave rejoin")
STEADY = (1.0, -1e9, 1e9)  # as pace, leave and rejoin
DRAWN, ELITE = 48, 6  # styles in a round of the search, and those of the best so far that they stem from

ARRIVALS, WAITS = (0.85, 0.7, 0.55, 0.42, 0.3, 0.97), (0.0, 0.25, 0.5)  # shares of the time
# Manners of driving, as (offset, foresight, haste): the usual one, and those tried if that is not enough.
USUAL = ((0.0, 1.0, 1.0),)
ON_LANES = (*((offset, 1.0, 1.0) for offset in (1.2, -1.2, 3.3, -3.3)), (0.0, 0.6, 1.15))
OFF_LANES = ((0.0, 0.5, 0.7), (0.0, 0.5, 1.0), (0.0, 0.6, 1.4))


def list_timings(
    solo: Solo, route: Route, speed: float, step: int, horizon: int, has_target: bool
) -> list[Any]:
    """List the ways to time a drive, the usual ones first."""
    if not (has_target and solo.has_place):
        cruise, low, high = max(speed, 3.0), *solo.goal_speeds
        wanted = (
            [(max(low, 0.0) + min(high, max(low, cruise) + 4)) / 2]
            if has_target and high - low < math.inf
            else []
        )
        speeds = [*wanted, *(share * cruise for share in (1.0, 0.8, 0.6, 0.4, 0.2, 0.0, 1.25, 1.6))]
        return [(wait * horizon, 0.0, -1e9, final) for wait in WAITS for final in speeds]
    opens, closes = max(solo.window[0] - step, 0), max(min(solo.window[1] - step, horizon), 1)
    depth, (low, high) = route.leaves - route.enters, solo.goal_speeds
    near = route.enters + min(depth / 2, 3.0) + (0.0 if opens or high < math.inf else min(depth, 1.0))
    asked = (max(low, 0.0) + min(high, max(low, speed) + 4)) / 2 * (low > 0.0 or high > 0.5)
    final = asked if high - low < math.inf or low > 0.0 else math.nan
    stops = [(0.0, due * closes, near, 0.0) for due in ARRIVALS[:4] if low <= 0.0]
    if not opens:
        return [
            (wait * due * closes, due * closes, near, final) for wait in WAITS for due in ARRIVALS
        ] + stops
    # Pass through the target while it is open, best where the present speed leads; or else wait in it.
    far, margin = max(route.enters + 0.85 * depth, near), closes > opens + 4
    held = min(max(speed * solo.whole.dt * (opens + closes) / 2, near), far)
    aims = dict.fromkeys(
        [held, (held + near) / 2, near, (route.enters + near) / 2, route.enters + depth / 2, far]
    )
    dues = dict.fromkeys([(opens + closes) // 2, closes - margin, opens + margin])
    return [(wait * due, due, aim, final) for wait in WAITS for due in dues for aim in aims] + stops


def in_manners(timings: Sequence[Any], manners: Sequence[tuple[float, ...]]) -> Records:
    """Make a style of each timing in each manner."""
    return np.array(
        [(*timing, *manner, *STEADY) for manner, timing in itertools.product(manners, timings)], STYLE
    )


def draw(tried: Records, costs: Floats, spread: float | None, rng: np.random.Generator) -> Records:
    """Vary the manners of the best styles by a share of each range, or with None draw them afresh."""
    pool = np.flatnonzero(tried["wait"] == 0) if spread is None else np.argsort(costs, kind="stable")[:ELITE]
    styles = tried[rng.choice(pool, DRAWN)]
    length = np.maximum(styles["aim"], 10.0)
    ranges: dict[str, tuple[Any, Any]] = {
        "offset": (-4.0, 4.0),
        "foresight": (0.4, 1.3),
        "haste": (0.9, 2.2),
        "pace": (0.5, 1.7),
        "leave": (-0.5 * length, 0.6 * length),
        "rejoin": (0.3 * length, 1.2 * length),
    }
    for name, (low, high) in ranges.items():
        if spread is None:
            styles[name] = rng.uniform(low, high, DRAWN)
        else:
            styles[name] = rng.normal(styles[name].clip(low, high), spread * (high - low)).clip(low, high)
    return styles
