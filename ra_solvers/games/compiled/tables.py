"""A game as plain data, so that one cached kernel serves every game.

A margin is the largest of its *clauses*, and a clause is the smallest of its *pieces*. Any tree of
unions, intersections and complements has this form. Larger is worse for both margins.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]

FAR = 1e9  # stands for infinity in margins and steps, so that differences stay finite
NEVER = int(FAR)  # as a step

TARGET, FAILURE = 0, 1  # the two margins of a player
BICYCLE, PEDESTRIAN, CUSTOM_MODEL = 0, 1, 2  # kinds of body
PAIR, BOUND, CUSTOM_MARGIN = -1, -2, -3  # kinds of piece; those from 0 up are the shapes of `shapes.KINDS`


def record(integers: str, floats: str = "") -> np.dtype[Any]:
    """Make a record type from the space-separated names of its int64 and float64 fields."""
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields, align=True)


# `state` and `control` are offsets into the joint vectors; `heading` and `speed` are joint indices or -1.
BODY = record("kind state states control controls heading speed function adversary", "wheelbase")
# A point of a body, `ahead` of its position along its heading.
POINT = record("body", "ahead")
# depth = sign * (reach - distance from `point` to the shape, or to the point `other`). A BOUND has
# depth = sign * (state[point] - reach). The shape's `numbers` are x, y, x2, y2, and it moves (dx, dy) a step.
PIECE = record("kind point other function", "sign reach x y x2 y2 dx dy")
# Pieces first..stop-1, in force at steps begin..end unless all of `bodies` (a bit mask) have stopped.
CLAUSE = record("first stop begin end bodies cause", "weight")
# Clauses first..stop-1.
MARGIN = record("first stop")
# `body`'s player chooses the control until step `handover`, and `receiver` from then on.
CONTROL = record("body receiver handover", "limit scale")


def records(dtype: np.dtype[Any], rows: list[dict[str, Any]]) -> Records:
    """Make a table from rows of named fields. Those left out are 0."""
    return np.array([tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype)


class Tables(NamedTuple):
    """Everything that kernels know of a game. Player i has body i."""

    dt: float
    bodies: Records  # (N,) of BODY
    points: Records  # of POINT
    pieces: Records  # of PIECE
    clauses: Records  # of CLAUSE
    margins: Records  # (N, 2) of MARGIN, indexed by player and TARGET or FAILURE
    controls: Records  # (m,) of CONTROL
    trust: NDArray[np.float64]  # (n,)
