"""Shapes in the plane, in metres. Each is where it is given at step 0 and moves at `velocity`, in m/s."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ra_solvers.checks import MAX_MAGNITUDE, InputError, finite_array, real_number

Pair = tuple[float, float]


def _pair(what: str, value: Pair) -> Pair:
    first, second = finite_array(what, value, (2,)).tolist()
    if max(abs(first), abs(second)) > MAX_MAGNITUDE:
        raise InputError(f"{what} is {value!r}; expected numbers within ±{MAX_MAGNITUDE:g}")
    return first, second


@dataclass(frozen=True)
class Disk:
    """The points within `radius` of `center`."""

    center: Pair
    radius: float
    velocity: Pair = (0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "center", _pair("a disk's center", self.center))
        object.__setattr__(self, "radius", real_number("a disk's radius", self.radius, 0.0))
        object.__setattr__(self, "velocity", _pair("a disk's velocity", self.velocity))


@dataclass(frozen=True)
class Box:
    """An axis-aligned box. Infinite sides make strips, quadrants and half-planes."""

    x: Pair = (-math.inf, math.inf)
    y: Pair = (-math.inf, math.inf)
    velocity: Pair = (0.0, 0.0)

    def __post_init__(self) -> None:
        for axis, sides in (("x", self.x), ("y", self.y)):
            try:
                low, high = (float(side) for side in sides)
            except (TypeError, ValueError, OverflowError):
                low = high = math.nan
            if not low < high:
                raise InputError(f"a box's {axis} is {sides!r}; expected (low, high) with low < high")
            object.__setattr__(self, axis, (low, high))
        if all(math.isinf(side) for side in (*self.x, *self.y)):
            raise InputError("a box has no finite side; give x=(low, high) or y=(low, high)")
        object.__setattr__(self, "velocity", _pair("a box's velocity", self.velocity))


@dataclass(frozen=True)
class HalfPlane:
    """The side of the line through `point` that `normal` points into."""

    point: Pair
    normal: Pair
    velocity: Pair = (0.0, 0.0)

    def __post_init__(self) -> None:
        x, y = _pair("a half-plane's normal", self.normal)
        length = math.hypot(x, y)
        if length == 0:
            raise InputError("a half-plane's normal is (0, 0); expected a direction")
        object.__setattr__(self, "point", _pair("a half-plane's point", self.point))
        object.__setattr__(self, "normal", (x / length, y / length))
        object.__setattr__(self, "velocity", _pair("a half-plane's velocity", self.velocity))


Shape = Disk | Box | HalfPlane
