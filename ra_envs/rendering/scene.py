"""The marks that show a scenario's roads, targets and obstacles."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ra_envs.rendering import geometry, palette, sets
from ra_envs.rendering.geometry import Bounds
from ra_envs.rendering.marks import Fill, Label, Mark, Stroke
from ra_envs.rendering.palette import Colour
from ra_envs.scenarios.scenario import Scenario
from ra_solvers import Box, Disk, HalfPlane, Region
from ra_solvers.checks import Floats
from ra_solvers.games.shapes import Shape

STRIPE = 0.5  # m of a crosswalk's white, and of its gaps
MAX_STRIPES = 100
TARGET_TINT, LIMIT_TINT = 0.2, 0.35


def round_step(span: float, count: float) -> float:
    """Choose 1, 2 or 5 times a power of ten, so that at most `count` steps cover the span."""
    power = 10.0 ** math.floor(math.log10(span / count))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power * count >= span * (1 - 1e-9))


def multiples(step: float, low: float, high: float) -> Floats:
    """List the multiples of a step from `low` to `high`."""
    return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1.0)


class Scene:
    """A scenario as seen within some bounds. What stands still is apart, so that it can be drawn once."""

    def __init__(self, scenario: Scenario, within: Bounds) -> None:
        self.scenario, self.game, self.scenery = scenario, scenario.game, scenario.scenery
        self.within = within.padded(0.02 * within.width, 0.02 * within.height)  # so that no cut edge shows
        self.ground = palette.VERGE if self.scenery.roads else palette.GROUND
        self._ground_moves = any(any(s.velocity) for s in (*self.scenery.roads, *self.scenery.crosswalks))
        self._obstacles = set(self.scenery.obstacles)
        self._shade = LIMIT_TINT / len(self.game.players)  # where one player may not go; the shades add up

    def still(self) -> Iterator[Mark]:
        """Yield the marks that are the same at every step."""
        if not self._ground_moves:
            yield from self._streets(0.0)
        yield from self._shapes(0.0, moving=False)

    def changing(self, step: float, state: Floats) -> Iterator[Mark]:
        """Yield the other marks, at a joint state."""
        time = step * self.game.dt
        if self._ground_moves:
            yield from self._streets(time)
        if not self.scenario.text:  # a file can describe nothing that comes and goes, or has no shape
            for index, player in enumerate(self.game.players):
                colour = palette.agent_colour(self.game, index)
                yield from self._region(player.target_region, index, int(step), time, state, colour)
                yield from self._region(player.failure_region, index, int(step), time, state, None)
        yield from self._shapes(time, moving=True)

    def _is_implied(self, shape: Shape) -> bool:
        """Tell whether a limit is one that the roads stand for."""
        bounded = isinstance(shape, Disk) or (
            isinstance(shape, Box) and np.isfinite([shape.x, shape.y]).all()
        )
        return bool(self.scenery.roads) and not bounded and shape not in self._obstacles

    def _streets(self, time: float) -> Iterator[Mark]:
        roads = [geometry.outline(shape, time, self.within) for shape in self.scenery.roads]
        # Every kerb first: the asphalt then hides those within a junction.
        yield from (Stroke(geometry.closed(road), palette.KERB, 4.0) for road in roads)
        yield from (Fill(road, palette.ROAD) for road in roads)
        paint = palette.WHITE if roads else palette.KERB
        for line in self.scenery.lines:
            yield Stroke(np.array(line.points, dtype=np.float64), paint, 1.8, dashed=line.dashed)
        for shape in self.scenery.crosswalks:
            outline = geometry.outline(shape, time, self.within)
            if isinstance(shape, Box) and len(outline):
                yield from (Fill(stripe, paint, 0.95) for stripe in _stripes(outline))
            else:
                yield Fill(outline, paint, 0.6)

    def _shapes(self, time: float, moving: bool) -> Iterator[Mark]:
        def due(*shapes: Shape) -> bool:
            return (self._ground_moves or any(any(shape.velocity) for shape in shapes)) == moving

        for index, player in enumerate(self.game.players):
            colour = palette.agent_colour(self.game, index)
            limits = sets.shapes(player.failure_region, player, None)
            for shape in limits:
                if shape not in self._obstacles and due(shape) and not self._is_implied(shape):
                    yield from _limit(geometry.outline(shape, time, self.within), colour, self._shade)
            walls = [shape for shape in limits if isinstance(shape, HalfPlane)]
            for shape in self.scenery.targets.get(player.name, ()):
                if due(shape, *walls):
                    yield from _target(self._usable(shape, walls, time), colour)
        for shape in filter(due, self.scenery.obstacles):
            yield from _obstacle(geometry.outline(shape, time, self.within))

    def _usable(self, target: Shape, walls: Iterable[HalfPlane], time: float) -> Floats:
        """Outline the part of a target that is not behind a wall, so that `y >= 35` tints one lane only."""
        whole = usable = geometry.outline(target, time, self.within)
        for wall in walls:
            usable = geometry.without(usable, wall, time)
        return usable if len(usable) >= 3 else whole

    def _region(
        self, region: Region, index: int, step: int, time: float, state: Floats, colour: Colour | None
    ) -> Iterator[Mark]:
        """Draw what the scenery lacks of a target, in a colour, or of a failure set."""
        player = self.game.players[index]
        lasting = set(sets.shapes(region, player, None))
        for shape in sets.shapes(region, player, step):
            if shape not in lasting:
                outline = geometry.outline(shape, time, self.within)
                yield from _target(outline, colour) if colour else _obstacle(outline)
        if rest := sets.shapeless(region, player, step):
            polygons, edges = sets.traced(self.game, rest, index, state, step, self.within)
            fill = (colour, TARGET_TINT) if colour else (palette.OBSTACLE, self._shade)
            yield from (Fill(polygon, *fill) for polygon in polygons)
            alone = len(self.game.players) == 1
            paint = colour or (palette.OBSTACLE_EDGE if alone else palette.agent_colour(self.game, index))
            yield from (Stroke(line, paint, 1.2) for line in edges)


def _target(outline: Floats, colour: Colour) -> Iterator[Mark]:
    yield Fill(outline, colour, TARGET_TINT)
    yield Stroke(geometry.closed(outline), colour, 1.5)
    yield Label(outline, palette.mix(colour, palette.INK, 0.3), "target")


def _limit(outline: Floats, colour: Colour, shade: float) -> Iterator[Mark]:
    yield Fill(outline, palette.OBSTACLE, shade)
    yield Stroke(geometry.closed(outline), colour, 0.9)


def _obstacle(outline: Floats) -> Iterator[Mark]:
    yield Fill(outline, palette.OBSTACLE)
    yield Stroke(geometry.closed(outline), palette.OBSTACLE_EDGE, 1.2)


def _stripes(box: Floats) -> Iterator[Floats]:
    """Paint a zebra crossing along the longer side of a rectangle."""
    low, high = box.min(axis=0), box.max(axis=0)
    along = int(np.argmax(high - low))
    count = min(max(round((high - low)[along] / (2 * STRIPE)), 1), MAX_STRIPES)
    width = (high - low)[along] / count
    for begin in low[along] + width * (np.arange(count) + 0.25):
        stripe = box.copy()
        stripe[:, along] = box[:, along].clip(begin, begin + width / 2)
        yield stripe
