"""Outlines and paths in the plane, as arrays of shape (K, 2)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ra_solvers.checks import Floats
from ra_solvers.games.shapes import Box, Disk, HalfPlane, Shape

_TURN = np.linspace(0.0, 2 * np.pi, 96, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])


class Bounds(NamedTuple):
    """The sides of an upright rectangle."""

    left: float
    right: float
    bottom: float
    top: float

    @classmethod
    def around(cls, points: Floats) -> Bounds:
        """Make the smallest that holds the points."""
        (left, bottom), (right, top) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        return cls(left, right, bottom, top)

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    @property
    def corners(self) -> Floats:
        left, right, bottom, top = self
        return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])

    def padded(self, x: float, y: float) -> Bounds:
        """Move each side outward."""
        return Bounds(self.left - x, self.right + x, self.bottom - y, self.top + y)

    def with_aspect(self, aspect: float) -> Bounds:
        """Grow about the centre until the width is `aspect` times the height."""
        return self.padded(
            max(aspect * self.height - self.width, 0.0) / 2, max(self.width / aspect - self.height, 0.0) / 2
        )

    def including(self, points: Floats, stride: float) -> Bounds:
        """Move sides outward by whole strides, until points that lay outside are well within."""
        outward = np.array([-1, 1, -1, 1])
        beyond = outward * np.subtract(Bounds.around(points), self)
        moves = outward * np.where(beyond > 0, stride * np.ceil(beyond / stride + 0.5), 0.0)
        return Bounds(*(moves + self).tolist())

    def holds(self, points: Floats) -> np.ndarray:
        """Tell which points, of shape (..., 2), are inside."""
        return np.all((points >= (self.left, self.bottom)) & (points <= (self.right, self.top)), axis=-1)

    def nearest(self, point: Floats) -> Floats:
        """Find the point inside that is nearest to the given one."""
        return np.clip(point, (self.left, self.bottom), (self.right, self.top))


def circle(centre: ArrayLike, radius: float, coarse: bool = False) -> Floats:
    """Outline a disk; coarsely, if it will be only a few pixels wide."""
    return np.asarray(centre) + radius * (_CIRCLE[::4] if coarse else _CIRCLE)


def closed(outline: Floats) -> Floats:
    """Turn an outline into a path that returns to its start."""
    return np.concatenate([outline, outline[:1]])


def placed(points: ArrayLike, position: ArrayLike, heading: float) -> Floats:
    """Move points from a body's frame, in which x is ahead, to the world's."""
    cos, sin = np.cos(heading), np.sin(heading)
    return np.asarray(points) @ np.array([[cos, sin], [-sin, cos]]) + np.asarray(position)


def rounded(box: Bounds, radius: float) -> Floats:
    """Outline a rectangle with round corners."""
    arcs = np.roll(closed(_CIRCLE)[np.arange(4)[:, None] * 24 + np.arange(0, 25, 6)], 2, axis=0)
    return (box.padded(-radius, -radius).corners[:, None] + radius * arcs).reshape(-1, 2)


def outline(shape: Shape, time: float, within: Bounds) -> Floats:
    """Outline a shape where it is after `time` seconds. One without end is cut off at `within`."""
    shift = time * np.array(shape.velocity)
    if isinstance(shape, Disk):
        return circle(shift + shape.center, shape.radius)
    if isinstance(shape, Box):
        low, high = (within.nearest(shift + corner) for corner in zip(shape.x, shape.y, strict=True))
        return Bounds(low[0], high[0], low[1], high[1]).corners if all(low < high) else np.empty((0, 2))
    return _cut(within.corners, (within.corners - shift - shape.point) @ shape.normal)


def without(polygon: Floats, plane: HalfPlane, time: float) -> Floats:
    """Cut a half-plane, where it is after `time` seconds, off a convex polygon."""
    return _cut(polygon, (time * np.array(plane.velocity) + plane.point - polygon) @ plane.normal)


def nearest_in(shape: Shape, time: float, point: Floats) -> Floats:
    """Find the point of a shape, where it is after `time` seconds, that is nearest to the given one."""
    shift = time * np.array(shape.velocity)
    if isinstance(shape, Box):
        return Bounds(*shape.x, *shape.y).nearest(point - shift) + shift
    if isinstance(shape, Disk):
        away = point - shift - shape.center
        return point - away * max(1.0 - shape.radius / max(float(np.hypot(*away)), 1e-12), 0.0)
    return point - min(float((point - shift - shape.point) @ shape.normal), 0.0) * np.array(shape.normal)


def _cut(polygon: Floats, depths: Floats) -> Floats:
    """Keep the part of a polygon in which a linear function, given at the corners, is >= 0."""
    kept = []
    for here in range(len(polygon)):
        before = here - 1
        if (depths[before] < 0) != (depths[here] < 0):
            share = depths[before] / (depths[before] - depths[here])
            kept.append(polygon[before] + share * (polygon[here] - polygon[before]))
        if depths[here] >= 0:
            kept.append(polygon[here])
    return np.array(kept).reshape(-1, 2)


def clip_polygon(polygon: Floats, within: Bounds) -> Floats:
    """Keep the part of a polygon that is inside the bounds."""
    if not within.holds(polygon).all():
        for axis, sign, side in zip((0, 0, 1, 1), (1, -1, 1, -1), within, strict=True):
            polygon = _cut(polygon, sign * (polygon[:, axis] - side))
    return polygon


def clip_path(path: Floats, within: Bounds) -> Iterator[Floats]:
    """Yield the stretches of a path that are inside the bounds."""
    if within.holds(path).all():
        yield path
        return
    start, step = path[:-1], np.diff(path, axis=0)
    step[np.abs(step) < 1e-12] = 1e-12
    crossings = (np.array([[within.left, within.bottom], [within.right, within.top]])[:, None] - start) / step
    enters = crossings.min(axis=0).max(axis=1).clip(min=0.0)
    leaves = crossings.max(axis=0).min(axis=1).clip(max=1.0)
    seen = np.flatnonzero(enters < leaves)
    for run in np.split(seen, np.flatnonzero((np.diff(seen) > 1) | (leaves[seen[:-1]] < 1)) + 1):
        if len(run):
            first = start[run[0]] + enters[run[0]] * step[run[0]]
            yield np.vstack([first, start[run] + leaves[run, None] * step[run]])


def _distances(path: Floats) -> Floats:
    return np.concatenate([[0.0], np.hypot(*np.diff(path, axis=0).T).cumsum()])


def thinned(path: Floats, spacing: float) -> Floats:
    """Keep a path's ends, and about one point in each stretch of the given length."""
    kept = np.diff(_distances(path) // spacing, prepend=-1.0) > 0
    kept[-1] = True
    return path[kept]


def split_path(path: Floats, length: float, gap: float) -> Iterator[Floats]:
    """Yield pieces of a path, each of the given length, with gaps between them."""
    if len(path) < 2:
        return
    along = _distances(path)
    for begin in np.arange(0.0, along[-1], length + gap).tolist():
        end = min(begin + length, along[-1])
        marks = np.concatenate([[begin], np.unique(along[(along > begin) & (along < end)]), [end]])
        yield np.column_stack([np.interp(marks, along, path[:, 0]), np.interp(marks, along, path[:, 1])])
