"""What a picture of a scenario shows besides its bodies."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ra_solvers import Game
from ra_solvers.checks import Floats
from ra_solvers.games import regions
from ra_solvers.games.shapes.base import Pair, Shape, Sides

BORDER = 6.0  # m around what a view must hold


class Line(NamedTuple):
    """A marking on the road."""

    points: tuple[Pair, ...]
    dashed: bool = False


@dataclass(frozen=True)
class Scenery:
    """Shapes to draw. They may be infinite, and may move."""

    view: Sides  # left, right, bottom, top
    roads: tuple[Shape, ...] = ()
    crosswalks: tuple[Shape, ...] = ()
    lines: tuple[Line, ...] = ()
    obstacles: tuple[Shape, ...] = ()
    targets: Mapping[str, tuple[Shape, ...]] = field(default_factory=dict)


def frame(points: Floats, *groups: Iterable[Shape]) -> Sides:
    """Choose a view that holds the points, shape (K, 2), and the finite sides of the shapes."""
    xs, ys = points[:, 0].tolist(), points[:, 1].tolist()
    for shape in itertools.chain(*groups):
        xs += filter(math.isfinite, shape.extent[:2])
        ys += filter(math.isfinite, shape.extent[2:])
    return min(xs) - BORDER, max(xs) + BORDER, min(ys) - BORDER, max(ys) + BORDER


def place_of(region: regions.Region) -> regions.Region:
    """Reduce a place with conditions on the heading or the speed to the place alone."""

    def is_condition(part: regions.Region) -> bool:
        inner = part.region if isinstance(part, regions.Not) else part
        return isinstance(inner, regions.Heading) or getattr(inner, "entry", None) in ("v", "theta", "phi")

    rest = (
        [part for part in region.regions if not is_condition(part)]
        if isinstance(region, regions.AllOf)
        else []
    )
    return rest[0] if len(rest) == 1 else region


def _shapes_in(region: regions.Region, player: str) -> Iterator[Shape]:
    """Yield the shapes that put a player in the region, each on its own and at every step."""
    region = place_of(region)
    if isinstance(region, regions.Inside | regions.Near) and region.player == player:
        yield region.shape
    elif isinstance(region, regions.Named):
        yield from _shapes_in(region.region, player)
    elif isinstance(region, regions.AnyOf):
        for part in region.regions:
            yield from _shapes_in(part, player)


def scenery_of_game(game: Game, states: Floats) -> Scenery:
    """Find what can be drawn of a game that has no file, in a view that holds the joint states."""
    targets = {player.name: tuple(_shapes_in(player.target_region, player.name)) for player in game.players}
    avoided = [list(_shapes_in(player.failure_region, player.name)) for player in game.players]
    # The edge of one player's lane is open road to another, and drawn as an obstacle would cover it.
    obstacles = tuple(
        shape
        for shape in dict.fromkeys(itertools.chain(*avoided))
        if shape.is_bounded or all(shape in shapes for shapes in avoided)
    )
    positions = np.vstack([states[:, entries][:, :2] for entries in game.state_slices])
    return Scenery(frame(positions, obstacles, *targets.values()), obstacles=obstacles, targets=targets)
