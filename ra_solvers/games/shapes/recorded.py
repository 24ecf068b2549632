"""Shapes that are given step by step, and that appear and vanish."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ra_solvers import checks
from ra_solvers.checks import MAX_HORIZON, InputError
from ra_solvers.games.shapes.base import EVERYWHERE, Shape, Sides, check_points
from ra_solvers.games.shapes.polygons import Polygonal, Shapes

Poses = Sequence[tuple[float, float, float]]
_NOTHING = shapely.Polygon()


class _Stepwise(Polygonal):
    """A shape with an outline for each step from `first` on."""

    first: int
    stays: bool
    velocity = (0.0, 0.0)

    def _check(self, shapes: Sequence[Shape | None], count: int) -> None:
        checks.whole_number("the number of recorded steps", count, 1, MAX_HORIZON + 1)
        object.__setattr__(self, "first", checks.whole_number("the first step", self.first, 0, MAX_HORIZON))
        checks.flag("stays", self.stays)
        for shape in shapes:
            if shape is not None and not (isinstance(shape, Shape) and shape.is_bounded and not shape.moves):
                raise InputError(
                    f"{shape!r:.80} is given step by step; expected a bounded shape that stands still"
                )

    @functools.cached_property
    def _outlines(self) -> Sequence[shapely.Geometry]:
        raise NotImplementedError

    @property
    def steps(self) -> range:  # type: ignore[override]
        return range(self.first - 1, self.first + len(self._outlines) + 1)

    def outline(self, within: Sides, step: int = 0) -> shapely.Geometry:
        index = min(step - self.first, len(self._outlines) - self.stays)
        return self._outlines[index] if 0 <= index < len(self._outlines) else _NOTHING


@dataclass(frozen=True)
class Recorded(_Stepwise):
    """A shape that follows a recorded trajectory.

    Args:
        body: The shape in its own frame, in which x is ahead.
        poses: Its (x, y, heading) at each step.
        first: The step of the first pose. Before it the shape is absent.
        stays: Whether it stays at its last pose, or else vanishes after it.
    """

    body: Shape
    poses: Poses
    first: int = 0
    stays: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "poses", check_points("the recorded poses", self.poses, 1, columns=3))
        self._check(checks.tuple_of("a recorded body", [self.body], Shape, "one shape"), len(self.poses))

    @functools.cached_property
    def _outlines(self) -> Sequence[shapely.Geometry]:
        x, y, heading = np.transpose(self.poses)[..., None]

        def place(points: np.ndarray) -> np.ndarray:
            placed = (points @ (1, 1j)).reshape(len(x), -1) * np.exp(1j * heading) + x + 1j * y
            return np.column_stack([placed.real.ravel(), placed.imag.ravel()])

        return shapely.transform(np.full(len(x), self.body.outline(EVERYWHERE), object), place)


@dataclass(frozen=True)
class Occupancy(_Stepwise):
    """A shape of its own, or None, for each step from `first` on, as a set-based prediction gives them."""

    occupancy: Shapes
    first: int = 0
    stays: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "occupancy", checks.tuple_of("an occupancy's steps", self.occupancy, object, "shapes")
        )
        self._check(self.occupancy, len(self.occupancy))

    @functools.cached_property
    def _outlines(self) -> Sequence[shapely.Geometry]:
        return [_NOTHING if shape is None else shape.outline(EVERYWHERE) for shape in self.occupancy]
