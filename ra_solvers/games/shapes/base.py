"""What every shape provides. Lengths are in metres."""

from __future__ import annotations

import math
from typing import NamedTuple

import shapely

from ra_solvers.checks import MAX_MAGNITUDE, InputError, finite_array

Pair = tuple[float, float]
Interval = tuple[float, float]  # low and high, either of which may be infinite
Numbers = tuple[float, float, float, float]
Sides = tuple[float, float, float, float]  # left, right, bottom, top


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

    @property
    def numbers(self) -> Numbers:
        """What `gap` needs to know of this shape."""
        raise NotImplementedError

    @staticmethod
    def gap(numbers: Numbers, x: float, y: float) -> Gap:
        """Measure to a point. Kernels call this, so it is `inlined`."""
        raise NotImplementedError

    @property
    def extent(self) -> Sides:
        """The sides of a box around the shape, or around its edge; infinite where that has no end."""
        raise NotImplementedError

    def outline(self, within: Sides) -> shapely.Geometry:
        """Give the shape as polygons. One that has no end may stop anywhere outside `within`."""
        raise NotImplementedError

    def walls(self) -> list[Shape]:
        """List shapes whose union is the outside of this one."""
        raise InputError(f"found a {type(self).__name__.lower()}; expected boxes and half-planes only")

    def simplest(self) -> Shape:
        """Give the same set as the kind of shape that is quickest to measure."""
        return self

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(sum(self.extent))

    def _check_pairs(self, what: str, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            pair = tuple(finite_array(f"{what}'s {name}", value, (2,)).tolist())
            if max(map(abs, pair)) > MAX_MAGNITUDE:
                raise InputError(f"{what}'s {name} is {value!r}; expected numbers within ±{MAX_MAGNITUDE:g}")
            object.__setattr__(self, name, pair)
