"""Draws the joint state and the horizon with which an episode begins."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ra_envs.draws import STARTS, branch, stream, uniform
from ra_solvers.checks import Floats
from ra_solvers.compiled import BOX, Records, compiled, gap_to, inlined, kernel, record

MAX_DRAWS = 100_000  # of one body's position

# A body's entries begin at `state`. It aims at zone `aim` (or -1) and keeps clear of zones first..stop-1.
RULE = record("state states heading aim first stop", "clearance radius")
ZONE = record("kind boxes", "x y x2 y2 padding side")  # a shape, as at step 0


class Starts(NamedTuple):
    """Everything that the sampler knows of a scenario."""

    ranges: Floats  # (n, 2), low and high
    rules: Records  # (N,) of RULE
    zones: Records  # of ZONE
    horizons: NDArray[np.int64]
    boxes: Records = np.zeros(0, BOX)  # of the zones that are polygons


@compiled
def _gap(zone: Any, boxes: Records, x: float, y: float) -> Any:
    return gap_to(zone.kind, (zone.x, zone.y, zone.x2, zone.y2), boxes[zone.boxes :], x, y, 0)


@inlined
def bearing(zone: Any, boxes: Records, x: float, y: float) -> float:
    """Find the heading from a point to the nearest point of a zone."""
    gap = _gap(zone, boxes, x, y)
    return math.atan2(0.0 - zone.side * gap.north, 0.0 - zone.side * gap.east)  # -0.0 would turn pi into -pi


@inlined
def _is_clear(starts: Starts, body: int, state: Floats) -> bool:
    rule = starts.rules[body]
    x, y = state[rule.state], state[rule.state + 1]
    least = math.inf
    for z in range(rule.first, rule.stop):
        zone = starts.zones[z]
        least = min(least, zone.side * (_gap(zone, starts.boxes, x, y).distance - zone.padding))
    for earlier in range(body):
        other = starts.rules[earlier]
        least = min(least, math.hypot(x - state[other.state], y - state[other.state + 1]) - other.radius)
    return least >= rule.clearance


@compiled
def _draw_body(starts: Starts, body: int, key: np.uint64, state: Floats) -> bool:
    rule = starts.rules[body]
    for attempt in range(MAX_DRAWS):
        draws = branch(key, attempt)
        for k in range(rule.states):
            low, high = starts.ranges[rule.state + k, 0], starts.ranges[rule.state + k, 1]
            state[rule.state + k] = low + (high - low) * uniform(draws, k)
        if _is_clear(starts, body, state):
            if rule.aim >= 0:
                side = 1.0 if uniform(draws, rule.states) < 0.5 else -1.0
                ahead = bearing(
                    starts.zones[rule.aim], starts.boxes, state[rule.state], state[rule.state + 1]
                )
                state[rule.heading] = ahead + side * state[rule.heading]
            return True
    return False


@compiled
def draw_start(starts: Starts, seed: int, episode: int, state: Floats) -> tuple[int, int]:
    """Fill `state`. Return the horizon, and the body for which no clear place was found or else -1."""
    key = stream(seed, episode, STARTS)
    horizon = starts.horizons[int(uniform(key, 0) * len(starts.horizons))]
    for body in range(len(starts.rules)):
        if not _draw_body(starts, body, branch(key, 1 + body), state):
            return horizon, body
    return horizon, -1


@kernel("the starts")
def first_start(starts: Starts, seed: int, state: Floats) -> tuple[int, int]:
    """Let Python draw the start of a seed's first episode."""
    return draw_start(starts, seed, 0, state)
