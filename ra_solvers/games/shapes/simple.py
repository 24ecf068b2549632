"""Disks, boxes and half-planes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ra_solvers.checks import InputError, real_number
from ra_solvers.games.compiled.tables import Records
from ra_solvers.games.shapes.base import Gap, Interval, Numbers, Pair, Shape, Sides
from ra_solvers.kernels.elementary import larger, smaller
from ra_solvers.kernels.jit import inlined

ENDLESS = (-math.inf, math.inf)
ROUNDNESS = 1e-3  # m by which a disk's outline, a polygon around it, stands out at most


@dataclass(frozen=True)
class Disk(Shape):
    """The points within `radius` of `center`."""

    center: Pair
    radius: float
    velocity: Pair = (0.0, 0.0)

    def __post_init__(self) -> None:
        self._check_pairs("a disk", "center", "velocity")
        object.__setattr__(self, "radius", real_number("a disk's radius", self.radius, 0.0))

    numbers = property(lambda self: (*self.center, 0.0, 0.0))
    padding = property(lambda self: self.radius)

    @staticmethod
    @inlined
    def gap(numbers: Numbers, boxes: Records, x: float, y: float, step: int) -> Gap:
        east, north = x - numbers[0], y - numbers[1]
        return Gap(math.sqrt(east * east + north * north), east, north, True)

    @property
    def extent(self) -> Sides:
        x, y = self.center
        return x - self.radius, x + self.radius, y - self.radius, y + self.radius

    def outline(self, within: Sides, step: int = 0) -> shapely.Geometry:
        quarter = min(math.ceil(math.pi / 4 / math.acos(self.radius / (self.radius + ROUNDNESS))), 1000)
        around = self.radius / math.cos(math.pi / 4 / quarter)
        return shapely.Point(self.center).buffer(around, quad_segs=quarter)


@dataclass(frozen=True)
class Box(Shape):
    """An axis-aligned box. Infinite sides make strips, quadrants and half-planes."""

    x: Interval = ENDLESS
    y: Interval = ENDLESS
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
        if self.x == self.y == ENDLESS:
            raise InputError("a box has no finite side; give x=(low, high) or y=(low, high)")
        self._check_pairs("a box", "velocity")

    numbers = property(lambda self: (self.x[0], self.y[0], self.x[1], self.y[1]))
    extent = property(lambda self: (*self.x, *self.y))

    @staticmethod
    @inlined
    def gap(numbers: Numbers, boxes: Records, x: float, y: float, step: int) -> Gap:
        left, bottom, right, top = numbers
        gap_x, gap_y = larger(left - x, x - right), larger(bottom - y, y - top)
        out_x, out_y = larger(gap_x, 0.0), larger(gap_y, 0.0)
        distance = math.sqrt(out_x * out_x + out_y * out_y) + smaller(larger(gap_x, gap_y), 0.0)
        east, north = 1.0 if x - right > left - x else -1.0, 1.0 if y - top > bottom - y else -1.0
        if gap_x > 0.0 and gap_y > 0.0:
            return Gap(distance, east * gap_x, north * gap_y, True)
        return Gap(distance, east, 0.0, False) if gap_x > gap_y else Gap(distance, 0.0, north, False)

    def outline(self, within: Sides, step: int = 0) -> shapely.Geometry:
        (left, right), (bottom, top) = np.clip(self.x, *within[:2]), np.clip(self.y, *within[2:])
        return shapely.box(left, bottom, right, top) if left < right and bottom < top else shapely.Polygon()

    def walls(self) -> list[Shape]:
        (left, right), (bottom, top) = self.x, self.y
        sides = (((left, 0), (-1, 0)), ((right, 0), (1, 0)), ((0, bottom), (0, -1)), ((0, top), (0, 1)))
        return [HalfPlane(at, normal, self.velocity) for at, normal in sides if math.isfinite(sum(at))]

    def simplest(self) -> Shape:
        walls = self.walls()
        return walls[0].walls()[0] if len(walls) == 1 else self


@dataclass(frozen=True)
class HalfPlane(Shape):
    """The side of the line through `point` that `normal` points into."""

    point: Pair
    normal: Pair
    velocity: Pair = (0.0, 0.0)

    def __post_init__(self) -> None:
        self._check_pairs("a half-plane", "point", "normal", "velocity")
        length = math.hypot(*self.normal)
        if length == 0:
            raise InputError("a half-plane's normal is (0, 0); expected a direction")
        object.__setattr__(self, "normal", (self.normal[0] / length, self.normal[1] / length))

    numbers = property(lambda self: (*self.point, *self.normal))

    @staticmethod
    @inlined
    def gap(numbers: Numbers, boxes: Records, x: float, y: float, step: int) -> Gap:
        point_x, point_y, east, north = numbers
        return Gap((point_x - x) * east + (point_y - y) * north, -east, -north, False)

    @property
    def extent(self) -> Sides:
        x, y = (at if across else math.inf for at, across in zip(self.point, self.normal, strict=True))
        return -math.inf, x, -math.inf, y

    def outline(self, within: Sides, step: int = 0) -> shapely.Geometry:
        reach = 2 * np.abs(np.reshape(within, (2, 2)).T - self.point).max()
        (east, north), square = self.normal, np.array([(0, 1), (0, -1), (1, -1), (1, 1)])
        return shapely.Polygon(self.point + reach * square @ [(east, north), (-north, east)])

    def walls(self) -> list[Shape]:
        return [HalfPlane(self.point, (-self.normal[0], -self.normal[1]), self.velocity)]
