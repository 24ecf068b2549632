"""Regions of the joint state space, from which target and failure sets are composed.

A region has a *depth*, positive inside it. `a | b` takes the larger depth, `a & b` the smaller, and
`~a` negates it. A failure margin g is the depth of the failure region; a target margin l is minus the
depth of the target region. Regions refer to bodies by their player's name.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ra_solvers.games.shapes import Shape


class Region:
    """Base of all regions."""

    def __or__(self, other: Region) -> Region:
        return AnyOf(self, other)

    def __and__(self, other: Region) -> Region:
        return AllOf(self, other)

    def __invert__(self) -> Region:
        return Not(self)

    def named(self, cause: str) -> Region:
        """Give the words with which a failure in this region is reported."""
        return Named(self, cause)


@dataclass(frozen=True)
class Inside(Region):
    """The player's position (a car's rear axle), or the point so far `ahead` of it, is inside the shape."""

    player: str
    shape: Shape
    ahead: float = 0.0


@dataclass(frozen=True)
class Near(Region):
    """One of the player's disk centres is within `distance` of the shape. By default the disk touches it.

    For a player with a rectangle, the distance is from the rectangle.
    """

    player: str
    shape: Shape
    distance: float | None = None


@dataclass(frozen=True)
class Collision(Region):
    """The bodies of two players overlap."""

    player: str
    other: str


@dataclass(frozen=True)
class Beyond(Region):
    """A state entry of the player is under `low` or over `high`. Its depth is in the entry's own unit."""

    player: str
    entry: str
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Heading(Region):
    """The player's heading is from `low` anticlockwise to `high`, give or take whole turns."""

    player: str
    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low if self.low <= self.high else (self.high - self.low) % math.tau

    @property
    def middle(self) -> float:
        return self.low + self.span / 2


@dataclass(frozen=True)
class Cornering(Region):
    """A car's lateral acceleration, v^2 tan(phi) / wheelbase, is over `limit` to either side, in m/s^2."""

    player: str
    limit: float


@dataclass(frozen=True)
class Where(Region):
    """`function(joint_state, step)` is positive. The solver compiles it and takes finite differences."""

    function: Callable[..., Any]


@dataclass(frozen=True)
class During(Region):
    """The region from step `first` to step `last`, both included; empty at other steps."""

    region: Region
    first: int = 0
    last: int | None = None


class Arrival(During):
    """As `During`, for a target. Learners are then shown its place, speeds and steps even before it opens."""


@dataclass(frozen=True)
class Not(Region):
    """The complement of a region."""

    region: Region


@dataclass(frozen=True)
class Named(Region):
    """A region, with the words that report a failure in it."""

    region: Region
    cause: str


@dataclass(frozen=True, init=False)
class Combination(Region):
    """Base of unions and intersections. Nested ones of the same kind are flattened."""

    regions: tuple[Region, ...]

    def __init__(self, *regions: Region) -> None:
        parts = [part.regions if isinstance(part, type(self)) else (part,) for part in regions]
        object.__setattr__(self, "regions", tuple(region for part in parts for region in part))


class AnyOf(Combination):
    """The union of regions. `AnyOf()` is empty."""


class AllOf(Combination):
    """The intersection of regions. `AllOf()` is everything."""


def walk(region: Region) -> Iterator[Region]:
    """Yield a region and all that it is made of."""
    yield region
    for part in getattr(region, "regions", [region.region] if hasattr(region, "region") else []):
        yield from walk(part)
