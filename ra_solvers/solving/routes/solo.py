"""One player's part of a game, without the other players: what a route must avoid, and where it must end."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from ra_solvers.checks import Floats
from ra_solvers.games import regions
from ra_solvers.games.compiled.evaluate import judge
from ra_solvers.games.compiled.margins import make_columns
from ra_solvers.games.game import Game
from ra_solvers.games.models import Bicycle
from ra_solvers.games.regions import (
    AllOf,
    AnyOf,
    Beyond,
    Cornering,
    During,
    Heading,
    Inside,
    Near,
    Region,
    walk,
)
from ra_solvers.games.shapes import Shape
from ra_solvers.games.shapes.base import EVERYWHERE

SWERVE = 15.0  # m; the solver's own first guesses get round a clump of disks that is no wider
LOCK = 0.6  # rad; the steering angle that routes keep within, if the game allows more
TIGHT_LOCK = 1.08  # times that, where there is no other way; still within the game's bound
COMFORT = 4.0  # m/s^2; the lateral acceleration that they keep within, if the game sets no bound


class Route(NamedTuple):
    """A path for a body's position. It goes on past the target, so that there is room to stay safe."""

    points: Floats  # (K, 2)
    gears: Floats  # (K,): 1 where the body moves forward to that point, -1 where it reverses
    enters: float  # m along the path at which it is first in the target
    leaves: float  # and last


def distances_along(points: Floats) -> Floats:
    """Measure a path, shape (K, 2), from its start to each point."""
    return np.append(0.0, np.hypot(*np.diff(points, axis=0).T).cumsum())


def margins_at(game: Game, states: Floats, steps: int | np.ndarray = 0) -> Floats:
    """Give the target and failure margins of a one-player game at many states, shape (2, K)."""
    at = make_columns(game.tables, len(states))
    at.states[:], at.steps[:] = states, steps
    judge(game.tables, at, np.zeros((1, len(states)), np.int64))
    return at.margins[0]


def _pruned(region: Region, keep: Callable[[Region], bool], widen: bool, timed: bool = True) -> Region | None:
    """Drop the primitive regions that are not kept, so that what is left is wider, or else narrower."""
    if isinstance(region, regions.Combination):
        parts = [_pruned(part, keep, widen, timed) for part in region.regions]
        kept = [part for part in parts if part is not None]
        can_drop = isinstance(region, AllOf) == widen
        return type(region)(*kept) if kept and (can_drop or len(kept) == len(parts)) else None
    if isinstance(region, During) and not timed:
        return _pruned(region.region, keep, widen, timed) if widen else None
    if isinstance(region, regions.Not | regions.Named | During):
        inner = _pruned(region.region, keep, widen != isinstance(region, regions.Not), timed)
        return inner and dataclasses.replace(region, region=inner)
    return region if keep(region) else None


class Solo:
    """A player alone.

    Attributes:
        game: It alone, with all of its goal and failures that concern no other body.
        map: It alone with what stands still: the place of its target, and the obstacles and road edges.
        has_place: Whether its target has such a place.
        speeds, goal_speeds: The range within which it does not fail, and that which its target asks for.
        window: The first and last step at which its target counts.
        lock, lateral: The largest steering angle and lateral acceleration to plan for.
    """

    def __init__(self, whole: Game, index: int) -> None:
        self.whole, self.player = whole, whole.players[index]
        target, failure = self.player.target_region, self.player.failure_region
        self._place = _pruned(target, self._is_still, True, timed=False)
        self._walls = _pruned(failure, self._is_still, False, timed=False) or AnyOf()
        self.has_place = any(
            not isinstance(part, Heading) and self.is_own(part) for part in walk(self._place or AnyOf())
        )
        self.speeds, self.goal_speeds = self._range(failure, "v"), self._range(target, "v")
        self.lock = min(LOCK, *(0.9 * abs(bound) for bound in self._range(failure, "phi")))
        limits = [part.limit for part in walk(failure) if isinstance(part, Cornering) and self.is_own(part)]
        self.lateral = 0.75 * min(limits) if limits else COMFORT
        windows = [(part.first, part.last) for part in walk(target) if isinstance(part, During)]
        first, last = windows[0] if windows else (0, None)
        self.window = first, math.inf if last is None else last

    def is_own(self, region: Region) -> bool:
        """Tell whether a region is a primitive one that concerns this player's body alone."""
        kinds = Inside | Near | Beyond | Heading | Cornering
        return isinstance(region, kinds) and region.player == self.player.name

    def _is_still(self, region: Region) -> bool:
        if isinstance(region, Beyond):
            return self.is_own(region) and region.entry in self.player.model.states[:2]
        moves = isinstance(region, Inside | Near) and region.shape.moves
        return self.is_own(region) and not moves and not isinstance(region, Cornering)

    def _range(self, region: Region, entry: str) -> tuple[float, float]:
        bounds = [p for p in walk(region) if isinstance(p, Beyond) and self.is_own(p) and p.entry == entry]
        low = max((bound.low for bound in bounds if bound.low is not None), default=-math.inf)
        return low, min((bound.high for bound in bounds if bound.high is not None), default=math.inf)

    def _alone(self, target: Region | None, failure: Region | None) -> Game:
        player = dataclasses.replace(self.player, target=target or AllOf(), failure=failure or AnyOf())
        return self.whole.replace(players=[player], handovers=())

    @functools.cached_property
    def game(self) -> Game:
        target, failure = self.player.target_region, self.player.failure_region
        return self._alone(_pruned(target, self.is_own, True), _pruned(failure, self.is_own, False))

    @functools.cached_property
    def map(self) -> Game:
        return self._alone(self._place, self._walls)

    @property
    def is_car(self) -> bool:
        return isinstance(self.player.model, Bicycle)

    def poses(self, points: Floats, headings: Floats) -> Floats:
        """Make the body's states at rest at these points, shape (K, 2)."""
        model = self.player.model
        states = np.zeros((len(points), len(model.states)))
        states[:, :2] = points
        if model.heading:
            states[:, model.entry(model.heading)] = headings
        return states

    def is_obstructed(self) -> bool:
        """Tell whether what stands still may call for more than a swerve.

        Half-planes never do, nor do small clumps of disks. Among several players, neither do the street
        corners that boxes without end make: there a search nearly always fails for the others' sake.
        """
        shapes: list[Shape] = [part.shape for part in walk(self._walls) if isinstance(part, Inside | Near)]
        disks = []
        for shape in shapes if self.has_place else ():
            sides = len(shape.walls())
            if shape.is_bounded and shape.padding:
                disks.append(shape.outline(EVERYWHERE))
            elif sides != 1 and (shape.is_bounded or not sides or len(self.whole.players) == 1):
                return True
        clumps = shapely.get_parts(shapely.union_all(shapely.buffer(disks, self.player.radius, quad_segs=2)))
        return bool((2 * shapely.minimum_bounding_radius(clumps) > SWERVE).any())
