"""The features for learners, with which an observation begins. Directions are in the agent's own frame.

They are read from the game's tables, so any game has them. Every agent of a game has the same number.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ra_solvers import Game
from ra_solvers.checks import Floats
from ra_solvers.kernels.dynamics import COS, PHI, SIN
from ra_solvers.kernels.jit import inlined
from ra_solvers.kernels.margins import Columns, clause_depth, differentiate, worst_clause
from ra_solvers.kernels.tables import BICYCLE, BOX, DISK, FAILURE, FAR, PLANE, TARGET, Records, Tables, record

Features = NDArray[np.float32]

BOUND = 10.0  # no feature is larger
LENGTH, NEARBY, SPEED, STEERING, TIME = 20.0, 4.0, 10.0, 0.5, 5.0  # scales: m, m, m/s, rad, s
HAZARDS = 3  # how many obstacles and road edges an agent sees, nearest first

OWN = ("cos", "sin", "speed", "steering", "reached", "time_left", "time_to_handover")
GOAL = ("ahead", "left", "distance", "nearness")
HAZARD = ("ahead", "left", "nearness")
OTHER = ("ahead", "left", "cos", "sin", "speed", "steering", "reached", "stopped")

# One obstacle or road edge, which `player` meets through the one-piece clauses first..stop-1, one per disk.
SIGHT = record("player first stop")


def feature_names(game: Game, agent: str) -> tuple[str, ...]:
    """Name the features in order."""
    groups = [("target", GOAL), *((f"hazard_{k}", HAZARD) for k in range(HAZARDS))]
    groups += [(other, OTHER) for other in game.agents if other != agent]
    return (*OWN, *(f"{group}.{name}" for group, names in groups for name in names))


def make_sights(game: Game) -> Records:
    """List the shapes that each player must keep its own body from."""
    tables, rows = game.tables, []

    def shape_of(k: int) -> tuple[Any, ...] | None:
        clause = tables.clauses[k]
        if clause["stop"] - clause["first"] != 1:
            return None
        piece = tables.pieces[clause["first"]]
        if piece["kind"] not in (DISK, BOX, PLANE):
            return None
        shape = [piece[name] for name in ("kind", "sign", "reach", "x", "y", "x2", "y2", "dx", "dy")]
        return (clause["bodies"], clause["begin"], clause["end"], *shape)

    for player, (first, stop) in enumerate(tables.margins[:, FAILURE].tolist()):
        for shape, group in itertools.groupby(range(first, stop), shape_of):
            clauses = list(group)
            if shape and shape[0] == 1 << player:
                rows.append((player, clauses[0], clauses[-1] + 1))
    return np.array(rows, SIGHT)


@inlined
def _bounded(value: float) -> float:
    return min(max(value, -BOUND), BOUND)


@inlined
def _nearness(gap: float) -> float:
    """Map a gap in metres to 1 at contact and 0 far away, resolving small gaps best."""
    return 1.0 - gap / (NEARBY + abs(gap))


@inlined
def _facing(game: Tables, at: Columns, w: int, player: int) -> tuple[float, float]:
    """Return the cosine and sine of a heading. A body without one faces along x."""
    if game.bodies[player].heading < 0:
        return 1.0, 0.0
    return at.trig[w, player, COS], at.trig[w, player, SIN]


@inlined
def _turned(east: float, north: float, cos: float, sin: float) -> tuple[float, float]:
    return east * cos + north * sin, north * cos - east * sin


@inlined
def _uphill(game: Tables, at: Columns, w: int, player: int, p: int, scratch: Floats) -> tuple[float, float]:
    """Find how piece `p` deepens as the player moves ahead and to its left; nothing if `p` is -1."""
    if p < 0:
        return 0.0, 0.0
    x = game.bodies[player].state
    scratch[0, x] = scratch[0, x + 1] = 0.0
    differentiate(game, at, w, p, scratch[0], scratch[1])
    cos, sin = _facing(game, at, w, player)
    ahead, left = _turned(scratch[0, x], scratch[0, x + 1], cos, sin)
    if not abs(ahead) + abs(left) < FAR:  # a user's margin may have no slope here
        return 0.0, 0.0
    return _bounded(ahead), _bounded(left)


@inlined
def _motion(body: Any, state: Floats, out: Features, k: int) -> None:
    out[k] = _bounded(state[body.speed] / SPEED) if body.speed >= 0 else 0.0
    out[k + 1] = _bounded(state[body.state + PHI] / STEERING) if body.kind == BICYCLE else 0.0


@inlined
def _own(game: Tables, at: Columns, w: int, player: int, episode: Any, out: Features) -> None:
    out[0], out[1] = _facing(game, at, w, player)
    _motion(game.bodies[player], at.states[w], out, 2)
    out[4] = episode.reached >> player & 1
    out[5] = _bounded((episode.horizon - at.steps[w]) * game.dt / TIME)
    wait = 0
    for k in range(len(game.controls)):
        if game.controls[k].heir != game.controls[k].body:
            wait = max(wait, game.controls[k].handover - at.steps[w])
    out[6] = _bounded(wait * game.dt)


@inlined
def _goal(game: Tables, at: Columns, w: int, player: int, scratch: Floats, out: Features, k: int) -> None:
    clause = worst_clause(game, at, w, player, TARGET)
    p = clause_depth(game.clauses[clause], at.depths, w)[1] if clause >= 0 else -1
    ahead, left = _uphill(game, at, w, player, p, scratch)
    gap = at.margins[player, TARGET, w]
    out[k], out[k + 1], out[k + 2], out[k + 3] = -ahead, -left, _bounded(gap / LENGTH), _nearness(gap)


@inlined
def _hazards(
    game: Tables, sights: Records, at: Columns, w: int, player: int, scratch: Floats, out: Features, k: int
) -> None:
    # The three deepest so far, in order, and their pieces.
    a, b, c, piece_a, piece_b, piece_c = -FAR, -FAR, -FAR, -1, -1, -1
    for s in range(len(sights)):
        clause = game.clauses[sights[s].first]
        if sights[s].player != player or not clause.begin <= at.steps[w] <= clause.end:
            continue
        depth, piece = -FAR, -1
        for p in range(clause.first, clause.first + sights[s].stop - sights[s].first):
            if at.depths[p, w] > depth:
                depth, piece = at.depths[p, w], p
        if depth > c:
            c, piece_c = depth, piece
        if c > b:
            b, c, piece_b, piece_c = c, b, piece_c, piece_b
        if b > a:
            a, b, piece_a, piece_b = b, a, piece_b, piece_a
    for depth, piece in ((a, piece_a), (b, piece_b), (c, piece_c)):
        out[k], out[k + 1] = _uphill(game, at, w, player, piece, scratch)
        out[k + 2] = _nearness(-depth) if piece >= 0 else 0.0
        k += len(HAZARD)


@inlined
def _others(game: Tables, at: Columns, w: int, player: int, episode: Any, out: Features, k: int) -> None:
    state, x = at.states[w], game.bodies[player].state
    cos, sin = _facing(game, at, w, player)
    for other in range(len(game.bodies)):
        if other != player:
            body = game.bodies[other]
            ahead, left = _turned(
                state[body.state] - state[x], state[body.state + 1] - state[x + 1], cos, sin
            )
            out[k], out[k + 1] = _bounded(ahead / LENGTH), _bounded(left / LENGTH)
            east, north = _facing(game, at, w, other)
            out[k + 2], out[k + 3] = _turned(east, north, cos, sin)
            _motion(body, state, out, k + 4)
            out[k + 6], out[k + 7] = episode.reached >> other & 1, at.stopped[w] >> other & 1
            k += len(OTHER)


@inlined
def describe(
    game: Tables,
    sights: Records,
    at: Columns,
    w: int,
    player: int,
    episode: Any,
    scratch: Floats,
    out: Features,
) -> None:
    """Write a player's features of the measured world `w` to the start of `out`."""
    _own(game, at, w, player, episode, out)
    _goal(game, at, w, player, scratch, out, len(OWN))
    _hazards(game, sights, at, w, player, scratch, out, len(OWN) + len(GOAL))
    _others(game, at, w, player, episode, out, len(OWN) + len(GOAL) + HAZARDS * len(HAZARD))
