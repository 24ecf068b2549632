"""What every shape provides. Lengths are in metres."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from ra_solvers.checks import MAX_MAGNITUDE, Floats, InputError, finite_array, whole_number
from ra_solvers.games.compiled.boxes import make_trees
from ra_solvers.games.compiled.tables import BOX, Records

Pair = tuple[float, float]
Interval = tuple[float, float]  # low and high, either of which may be infinite
Numbers = tuple[float, float, float, float]
Sides = tuple[float, float, float, float]  # left, right, bottom, top
Points = Sequence[Pair]

EVERYWHERE = (-10 * MAX_MAGNITUDE, 10 * MAX_MAGNITUDE) * 2  # as sides
MAX_POINTS = 100_000  # of one polygon or lane
MAX_EDGES = 2**21  # of one shape, over all its steps
NO_BOXES = np.zeros(0, BOX)


def check_points(what: str, points: Any, least: int, columns: int = 2) -> tuple[Any, ...]:
    """Return a list of points as a tuple of tuples."""
    array = finite_array(what, points, (-1, columns))
    whole_number(f"the number of {what}", len(array), least, MAX_POINTS)
    if np.abs(array).max() > MAX_MAGNITUDE:
        raise InputError(f"{what} reach {np.abs(array).max():g}; expected numbers within ±{MAX_MAGNITUDE:g}")
    return tuple(map(tuple, array.tolist()))


def _z_order(points: Floats) -> np.ndarray:
    """Number points along Morton's curve, on which those that are close in the plane tend to be close."""
    x, y = (points + EVERYWHERE[1]).astype(np.int64).T
    return np.sum([(x >> bit & 1) << 2 * bit | (y >> bit & 1) << 2 * bit + 1 for bit in range(24)], axis=0)


class Gap(NamedTuple):
    """The signed distance from a shape to a point, negative inside, with its derivatives.

    The gradient points along (east, north). That is a unit vector, unless the distance is `curved`, as
    around a corner. Then it runs from the centre of curvature to the point.
    """

    distance: float
    east: float
    north: float
    curved: bool


class Shape:
    """A set in the plane, which is where it is given at step 0 and moves at `velocity`, in m/s.

    A kind of shape is a frozen dataclass, whose fields are also its keys in scenario files.
    """

    velocity: Pair
    padding = 0.0  # the shape reaches this far beyond what `gap` measures to
    side = 1.0  # or -1, if the shape is the outside of that
    steps = range(1)  # at which its outline changes; before and after them it stays as it is
    boxes = NO_BOXES  # what `gap` needs to know beyond four numbers

    @property
    def numbers(self) -> Numbers:
        """What `gap` needs to know of this shape."""
        raise NotImplementedError

    @staticmethod
    def gap(numbers: Numbers, boxes: Records, x: float, y: float, step: int) -> Gap:
        """Measure to a point. Kernels call this, so it is `inlined`."""
        raise NotImplementedError

    @property
    def extent(self) -> Sides:
        """The sides of a box around the shape, or around its edge; infinite where that has no end."""
        raise NotImplementedError

    def outline(self, within: Sides, step: int = 0) -> shapely.Geometry:
        """Give the shape as polygons. One that has no end may stop anywhere outside `within`."""
        raise NotImplementedError

    def walls(self) -> list[Shape]:
        """List half-planes whose union is the outside of this shape, if there are such."""
        return []

    def simplest(self) -> Shape:
        """Give the same set as the kind of shape that is quickest to measure."""
        return self

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(sum(self.extent))

    @property
    def moves(self) -> bool:
        return any(self.velocity) or len(self.steps) > 1

    @functools.cached_property
    def trees(self) -> Records:
        """The outline's edges at each of `steps`, in trees of equal size."""
        outlines = shapely.normalize([self.outline(EVERYWHERE, step) for step in self.steps])  # clockwise
        parts, step_of_part = shapely.get_parts(outlines, return_index=True)
        rings, part_of_ring = shapely.get_rings(parts, return_index=True)
        order = np.lexsort([_z_order(shapely.bounds(rings)[:, :2]), step_of_part[part_of_ring]])
        rings, part_of_ring = rings[order], part_of_ring[order]
        points, ring = shapely.get_coordinates(rings, return_index=True)
        first = np.flatnonzero((np.diff(ring) == 0) & np.diff(points, axis=0).any(axis=1))
        step = step_of_part[part_of_ring[ring[first]]]
        slot = np.arange(len(step)) - np.searchsorted(step, step)
        most = int(slot.max(initial=0)) + 1
        if most * len(outlines) > MAX_EDGES:
            raise InputError(
                f"a shape has {most:,} edges at each of {len(outlines):,} steps; "
                f"expected {MAX_EDGES:,} in all at most"
            )
        edges = np.full((len(outlines), most, 2, 2), np.nan)
        edges[step, slot] = np.stack([points[first], points[first + 1]], axis=1)
        return make_trees(edges)

    @property
    def tree_numbers(self) -> Numbers:
        """The size of each tree, the steps of the first and the last, and the `side` of the edges meant."""
        return len(self.trees) / len(self.steps), self.steps[0], self.steps[-1], self.side

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in vars(type(self)).get("__dataclass_fields__", vars(self))
        }

    def _check_pairs(self, what: str, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            pair = tuple(finite_array(f"{what}'s {name}", value, (2,)).tolist())
            if max(map(abs, pair)) > MAX_MAGNITUDE:
                raise InputError(f"{what}'s {name} is {value!r}; expected numbers within ±{MAX_MAGNITUDE:g}")
            object.__setattr__(self, name, pair)
