"""Further features, for games on real roads: what the target asks for, and the way there along the lanes.

A target margin shows only the condition that is furthest from being met, and nothing before the target opens.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ra_solvers import Arrival, Game, Heading, Inside
from ra_solvers.checks import Floats
from ra_solvers.compiled import (
    COS,
    FAR,
    SIN,
    Columns,
    Records,
    Shelf,
    Tables,
    compiled,
    gap_to,
    record,
    records,
)
from ra_solvers.games.regions import walk
from ra_solvers.solving.routes.attempts import maps_of

LENGTH, NEARBY, SPEED, TIME = 20.0, 4.0, 10.0, 5.0  # scales: m, m, m/s, s
PREVIEW = 8  # points of the lanes' graph, each about a metre, to the one that an agent is shown

ARRIVAL = ("ahead", "left", "distance", "cos", "sin", "speed", "opens", "closes")
ROUTE = ("offset", "cos", "sin", "ahead", "left", "distance")

# The target's place as a shape, which the point `ahead` of the position must enter; its heading (cos, sin);
# its speeds from `slowest` to `fastest`; its steps. The player's waymarks are first..stop-1.
GOAL = record(
    "has_place kind boxes first stop",
    "x y x2 y2 dx dy padding side ahead cos sin slowest fastest opens closes",
)
# A point of a centre line, the lane's direction there, a point further along the route, and the way left.
WAYMARK = record("", "x y cos sin next_x next_y to_go")


class Goals(NamedTuple):
    """What the features need beyond the game's tables. For a game without them, all are empty."""

    goals: Records  # (N,) of GOAL
    boxes: Records
    waymarks: Records  # of WAYMARK


def has_goal_features(game: Game) -> bool:
    """Tell whether any player has lanes, or a target with a heading or an `Arrival`."""
    parts = (part for player in game.players for part in walk(player.target_region))
    return any(player.lanes for player in game.players) or any(
        isinstance(p, Arrival | Heading) for p in parts
    )


def make_goals(game: Game) -> Goals:
    """Describe each player's target; of several alternatives, the first."""
    shelf, rows, marks = Shelf(), [], [np.zeros(0, WAYMARK)]
    for solo in maps_of(game).solos if has_goal_features(game) else ():
        own = [part for part in walk(solo.player.target_region) if solo.is_own(part)]
        row = dict(
            zip(("slowest", "fastest", "opens", "closes"), (*solo.goal_speeds, *solo.window), strict=True)
        )
        if place := next((part for part in own if isinstance(part, Inside)), None):
            shape, (dx, dy) = place.shape, game.dt * np.array(place.shape.velocity)
            row |= shelf.lower(shape) | {"padding": shape.padding, "side": shape.side, "dx": dx, "dy": dy}
            row |= {"has_place": True, "ahead": place.ahead}
        if heading := next((part for part in own if isinstance(part, Heading)), None):
            row |= {"cos": math.cos(heading.middle), "sin": math.sin(heading.middle)}
        first = sum(map(len, marks))
        if solo.player.lanes:
            graph = maps_of(game).graph(game.index(solo.player.name))
            here, there, facing = graph.points, graph.points[graph.further(PREVIEW)], graph.directions
            fields = (
                here.real,
                here.imag,
                facing.real,
                facing.imag,
                there.real,
                there.imag,
                graph.to_go.clip(max=FAR),
            )
            marks.append(np.array(list(zip(*fields, strict=True)), WAYMARK))
        rows.append(row | {"first": first, "stop": sum(map(len, marks))})
    return Goals(records(GOAL, rows), shelf.table(), np.concatenate(marks))


@compiled
def _write_route(marks: Records, x: float, y: float, cos: float, sin: float, c: int, rows: Floats) -> None:
    least, found = math.inf, 0
    for k in range(len(marks)):  # the nearest point of a lane that runs the agent's way
        misfit = (
            (marks[k].x - x) ** 2
            + (marks[k].y - y) ** 2
            - NEARBY**2 * (marks[k].cos * cos + marks[k].sin * sin)
        )
        if misfit < least:
            least, found = misfit, k
    mark = marks[found]
    east, north = mark.next_x - x, mark.next_y - y
    rows[0, c] = ((y - mark.y) * mark.cos - (x - mark.x) * mark.sin) / NEARBY
    rows[1, c], rows[2, c] = mark.cos * cos + mark.sin * sin, mark.sin * cos - mark.cos * sin
    rows[3, c], rows[4, c] = (east * cos + north * sin) / PREVIEW, (north * cos - east * sin) / PREVIEW
    rows[5, c] = mark.to_go / LENGTH


@compiled
def describe_goal(game: Tables, known: Goals, at: Columns, player: int, count: int, rows: Floats) -> None:
    """Write the rows of ARRIVAL and ROUTE. What a player lacks is zero."""
    goal, body = known.goals[player], game.bodies[player]
    for c in range(count):
        for row in range(len(ARRIVAL) + len(ROUTE)):
            rows[row, c] = 0.0
        x, y, step = at.states[c, body.state], at.states[c, body.state + 1], at.steps[c]
        cos, sin = (at.trig[c, player, COS], at.trig[c, player, SIN]) if body.heading >= 0 else (1.0, 0.0)
        if goal.has_place:
            px, py = x + goal.ahead * cos - goal.dx * step, y + goal.ahead * sin - goal.dy * step
            gap = gap_to(
                goal.kind, (goal.x, goal.y, goal.x2, goal.y2), known.boxes[goal.boxes :], px, py, step
            )
            scale = -goal.side / max(math.sqrt(gap.east**2 + gap.north**2), 1e-9)
            rows[0, c], rows[1, c] = (
                scale * (gap.east * cos + gap.north * sin),
                scale * (gap.north * cos - gap.east * sin),
            )
            rows[2, c] = goal.side * (gap.distance - goal.padding) / LENGTH
        rows[3, c], rows[4, c] = goal.cos * cos + goal.sin * sin, goal.sin * cos - goal.cos * sin
        if body.speed >= 0:
            speed = at.states[c, body.speed]
            rows[5, c] = (min(max(speed, goal.slowest), goal.fastest) - speed) / SPEED
        rows[6, c] = max(goal.opens - step, 0.0) * game.dt / TIME
        rows[7, c] = (goal.closes - step) * game.dt / TIME if goal.closes < FAR else 0.0
        if goal.first < goal.stop:
            _write_route(known.waymarks[goal.first : goal.stop], x, y, cos, sin, c, rows[len(ARRIVAL) :])
