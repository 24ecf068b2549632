"""The features for learners, with which an observation begins. Directions are in the agent's own frame.

They are read from the game's tables, so any game has them. Every agent of a game has the same number.
Worlds are described a block at a time, into a table with a row for each feature and a column for each world,
so that the processor handles several at once.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ra_solvers import Game
from ra_solvers.checks import Floats
from ra_solvers.compiled import (
    BICYCLE,
    COS,
    FAILURE,
    FAR,
    PHI,
    SIN,
    TARGET,
    Columns,
    Records,
    Tables,
    away,
    clause_depth,
    compiled,
    differentiate,
    inlined,
    record,
    worst_clause,
)

BOUND = 10.0  # no feature is larger
LENGTH, NEARBY, SPEED, STEERING, TIME = 20.0, 4.0, 10.0, 0.5, 5.0  # scales: m, m, m/s, rad, s
HAZARDS = 3  # how many obstacles and road edges an agent sees, nearest first

OWN = ("cos", "sin", "speed", "steering", "reached", "time_left", "time_to_handover")
GOAL = ("ahead", "left", "distance", "nearness")
HAZARD = ("ahead", "left", "nearness")
OTHER = ("ahead", "left", "cos", "sin", "speed", "steering", "reached", "stopped")

BLOCK = 64  # worlds
FACING, MOTION, REACHED, TIME_LEFT, HANDOVER = 0, 2, 4, 5, 6  # rows of OWN
GOAL_ROW, HAZARD_ROW = len(OWN), len(OWN) + len(GOAL)
OTHER_ROW = HAZARD_ROW + HAZARDS * len(HAZARD)
SPARE_ROWS = 2  # after the features

# One obstacle or road edge, which `player` meets in pieces first..stop-1 at steps begin..end.
HAZARD_PIECES = record("player first stop begin end")


def feature_names(game: Game, agent: str) -> tuple[str, ...]:
    """Name the features in order."""
    groups = [("target", GOAL), *((f"hazard_{k}", HAZARD) for k in range(HAZARDS))]
    groups += [(other, OTHER) for other in game.agents if other != agent]
    return (*OWN, *(f"{group}.{name}" for group, names in groups for name in names))


def make_hazards(game: Game) -> Records:
    """List the shapes that each player must keep its own body from."""
    tables, rows = game.tables, []

    def shape_of(k: int) -> tuple[Any, ...] | None:
        clause = tables.clauses[k]
        if clause["stop"] - clause["first"] != 1:
            return None
        piece = tables.pieces[clause["first"]]
        if piece["kind"] < 0:
            return None
        shape = [piece[name] for name in ("kind", "sign", "reach", "x", "y", "x2", "y2", "dx", "dy")]
        return (clause["bodies"], clause["begin"], clause["end"], *shape)

    for player, (first, stop) in enumerate(tables.margins[:, FAILURE].tolist()):
        for shape, group in itertools.groupby(range(first, stop), shape_of):
            clauses = tables.clauses[list(group)]
            if shape and shape[0] == 1 << player:
                rows.append((player, clauses["first"][0], clauses["stop"][-1], *shape[1:3]))
    return np.array(rows, HAZARD_PIECES)


def make_table(game: Game) -> Floats:
    """Allocate room for the features of a block."""
    return np.zeros((len(feature_names(game, game.agents[0])) + SPARE_ROWS, BLOCK))


@inlined
def _nearness(gap: float) -> float:
    """Map a gap in metres to 1 at contact and 0 far away, resolving small gaps best."""
    return 1.0 - gap / (NEARBY + abs(gap))


@compiled
def _turn(table: Floats, row: int, count: int) -> None:
    """Turn two rows from (east, north) to (ahead, left)."""
    for c in range(count):
        east, north, cos, sin = table[row, c], table[row + 1, c], table[FACING, c], table[FACING + 1, c]
        table[row, c], table[row + 1, c] = east * cos + north * sin, north * cos - east * sin


@compiled
def _slopes(
    game: Tables, at: Columns, player: int, first: int, count: int, rows: Floats, work: Floats
) -> None:
    """Replace the pieces in `rows[0]` by how they deepen as the player moves east and north; -1 by zeros."""
    x = game.bodies[player].state
    for c in range(count):
        p, w, east, north = int(rows[0, c]), first + c, 0.0, 0.0
        if p >= 0:
            piece = game.pieces[p]
            if piece.kind >= 0 and game.points[piece.point].body == player:  # a shape, made quick
                east, north, _ = away(piece, at, w)
                east, north = -piece.sign * east, -piece.sign * north
            else:
                work[0, x] = work[0, x + 1] = 0.0
                differentiate(game, at, w, p, work[0], work[1])
                if abs(work[0, x]) + abs(work[0, x + 1]) < FAR:  # a user's margin may have no slope here
                    east, north = work[0, x], work[0, x + 1]
        rows[0, c], rows[1, c] = east, north


@compiled
def _body(
    game: Tables, at: Columns, episodes: Records, player: int, first: int, count: int, rows: Floats
) -> None:
    """Write a body's heading, speed and steering, and whether it has reached. With no heading it faces x."""
    body = game.bodies[player]
    heading, speed, steering = body.heading, body.speed, body.state + PHI if body.kind == BICYCLE else -1
    for c in range(count):
        w = first + c
        rows[FACING, c] = at.trig[w, player, COS] if heading >= 0 else 1.0
        rows[FACING + 1, c] = at.trig[w, player, SIN] if heading >= 0 else 0.0
        rows[MOTION, c] = at.states[w, speed] / SPEED if speed >= 0 else 0.0
        rows[MOTION + 1, c] = at.states[w, steering] / STEERING if steering >= 0 else 0.0
        rows[REACHED, c] = episodes[w].reached >> player & 1


@inlined
def _clocks(game: Tables, at: Columns, episodes: Records, first: int, count: int, table: Floats) -> None:
    handover = 0
    for k in range(len(game.controls)):
        if game.controls[k].receiver != game.controls[k].body:
            handover = max(handover, game.controls[k].handover)
    for c in range(count):
        step = at.steps[first + c]
        table[TIME_LEFT, c] = (episodes[first + c].horizon - step) * (game.dt / TIME)
        table[HANDOVER, c] = max(handover - step, 0) * game.dt


@inlined
def _goal(
    game: Tables, at: Columns, player: int, first: int, count: int, table: Floats, work: Floats
) -> None:
    rows, gaps = table[GOAL_ROW:], at.margins[player, TARGET, first:]
    for c in range(count):
        clause = worst_clause(game, at, first + c, player, TARGET)
        rows[0, c] = clause_depth(game.clauses[clause], at.depths, first + c)[1] if clause >= 0 else -1
    _slopes(game, at, player, first, count, rows, work)
    _turn(table, GOAL_ROW, count)
    for c in range(count):
        rows[0, c], rows[1, c] = -rows[0, c], -rows[1, c]
        rows[2, c], rows[3, c] = gaps[c] / LENGTH, _nearness(gaps[c])


@inlined
def _keep_deeper(kept_pieces: Floats, kept: Floats, pieces: Floats, depths: Floats, count: int) -> None:
    """Swap two rows of pieces, and of their depths, wherever the second is the deeper."""
    for c in range(count):
        old, new, old_piece, new_piece = kept[c], depths[c], kept_pieces[c], pieces[c]
        kept[c], depths[c] = (new, old) if new > old else (old, new)
        kept_pieces[c], pieces[c] = (new_piece, old_piece) if new > old else (old_piece, new_piece)


@inlined
def _rank(hazards: Records, at: Columns, player: int, first: int, count: int, table: Floats) -> None:
    """Write the piece and the depth of each of the deepest hazards to its first two rows."""
    pieces, depths, steps = table[-2], table[-1], at.steps[first:]
    for row in range(HAZARD_ROW, OTHER_ROW, len(HAZARD)):
        for c in range(count):
            table[row, c], table[row + 1, c] = -1.0, -FAR
    for s in range(len(hazards)):
        if hazards[s].player != player:
            continue
        begin, end = hazards[s].begin, hazards[s].end
        for c in range(count):
            depths[c] = -FAR
        for p in range(hazards[s].first, hazards[s].stop):
            measured = at.depths[p, first:]
            for c in range(count):
                deeper = (measured[c] > depths[c]) & (begin <= steps[c]) & (steps[c] <= end)
                pieces[c], depths[c] = (float(p), measured[c]) if deeper else (pieces[c], depths[c])
        for row in range(HAZARD_ROW, OTHER_ROW, len(HAZARD)):
            _keep_deeper(table[row], table[row + 1], pieces, depths, count)


@inlined
def describe(
    game: Tables,
    hazards: Records,
    at: Columns,
    episodes: Records,
    player: int,
    first: int,
    count: int,
    table: Floats,
    work: Floats,
) -> None:
    """Fill the table with a player's features, not yet bounded, of `count` measured worlds from `first`."""
    _body(game, at, episodes, player, first, count, table)
    _clocks(game, at, episodes, first, count, table)
    _goal(game, at, player, first, count, table, work)
    _rank(hazards, at, player, first, count, table)
    for row in range(HAZARD_ROW, OTHER_ROW, len(HAZARD)):
        for c in range(count):
            table[row + 2, c] = _nearness(-table[row + 1, c]) if table[row, c] >= 0 else 0.0
        _slopes(game, at, player, first, count, table[row:], work)
        _turn(table, row, count)
    row, x = OTHER_ROW, game.bodies[player].state
    for other in range(len(game.bodies)):
        if other != player:
            for c in range(count):
                state, there = at.states[first + c], game.bodies[other].state
                table[row, c] = (state[there] - state[x]) / LENGTH
                table[row + 1, c] = (state[there + 1] - state[x + 1]) / LENGTH
                table[row + len(OTHER) - 1, c] = at.stopped[first + c] >> other & 1
            _body(game, at, episodes, other, first, count, table[row + 2 :])
            _turn(table, row, count)
            _turn(table, row + 2, count)
            row += len(OTHER)
