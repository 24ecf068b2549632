"""Turns the checked keys of a scenario file into a game, its starts and its scenery."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ra_envs.disturbances import parse_disturbance
from ra_envs.scenarios.scenario import Scenario
from ra_envs.scenarios.scenery import Line, Scenery, frame
from ra_envs.scenarios.schema import AgentTable, AreaTable, Draw, ScenarioFile
from ra_envs.scenarios.starts import StartRule, make_starts
from ra_solvers import (
    AnyOf,
    Beyond,
    Bicycle,
    Box,
    Collision,
    During,
    Game,
    Handover,
    InputError,
    Inside,
    Model,
    Near,
    Pedestrian,
    Player,
    Region,
)
from ra_solvers.checks import unknown
from ra_solvers.games.shapes import Shape

CAR_RADIUS, PEDESTRIAN_RADIUS = 1.36, 0.3  # m
CAR_EDGE_CLEARANCE = 1.0  # m
CAR_BOUNDS = {"phi": (-math.pi / 6, math.pi / 6), "v": (0.0, 25.0)}  # rad, m/s
CAUSES = {"phi": "steering limit", "v": "speed limit"}


@contextlib.contextmanager
def _at(key: str) -> Iterator[None]:
    """Say at which key a mistake is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _check_names(key: str, what: str, names: Iterable[str], valid: Iterable[str]) -> None:
    for name in names:
        if name not in valid:
            raise InputError(f"{key}: {unknown(what, name, valid)}")


class _Agent:
    """One agent's table, with its defaults filled in and the names in it resolved."""

    def __init__(self, name: str, file: ScenarioFile) -> None:
        self.name, self.table, self.key = name, file.agents[name], f"agents.{name}"
        self.areas = {**file.crosswalks, **file.roads}
        table, is_car = self.table, self.table.model == "car"
        self.model = self._model(table)
        for part in ("bounds", "start", "nominal"):
            _check_names(f"{self.key}.{part}", "state entry", getattr(table, part), self.model.states)
        _check_names(f"{self.key}.catch", "agent", table.catch, [a for a in file.agents if a != name])
        if not table.target and not table.catch:
            raise InputError(f"{self.key}.target: this is missing; give a shape, or an agent to catch")
        self.targets = self._shapes("target", table.target)

        clearance = table.edge_clearance
        clearance = (CAR_EDGE_CLEARANCE if is_car else 0.0) if clearance is None else clearance
        inside, outside = self._shapes("keep_in", table.keep_in), self._shapes("keep_out", table.keep_out)
        with _at(f"{self.key}.keep_in"):
            if sum(isinstance(shape, Box) for shape in inside) > 1:
                raise InputError(
                    "found several boxes, and the agent would have to be in all at once; "
                    "for a route along several roads, list the areas around it under keep_out"
                )
            edges = [wall for shape in inside for wall in shape.walls()] + [s.simplest() for s in outside]
        self.off_road = AnyOf(*(Near(name, edge, clearance) for edge in edges))
        self.own_failures: dict[str, Region] = {"off road" if is_car else "off path": self.off_road}
        for entry, ends in ((CAR_BOUNDS if is_car else {}) | table.bounds).items():
            low, high = (end if math.isfinite(end) else None for end in ends)
            self.own_failures[CAUSES.get(entry, f"{entry} limit")] = Beyond(name, entry, low, high)

    def _model(self, table: AgentTable) -> Model:
        usual = Bicycle() if table.model == "car" else Pedestrian()
        _check_names(f"{self.key}.limits", "control", table.limits, usual.controls)
        limits = [table.limits.get(*control) for control in zip(usual.controls, usual.limits, strict=True)]
        if isinstance(usual, Bicycle):
            return Bicycle(table.wheelbase or usual.wheelbase, limits)
        if table.wheelbase or any(table.disks or ()):
            raise InputError(f"{self.key}.{'wheelbase' if table.wheelbase else 'disks'}: only a car has this")
        return Pedestrian(limits)

    def _shapes(self, part: str, areas: list[AreaTable]) -> tuple[Shape, ...]:
        names = [area.name for area in areas if area.name is not None]
        _check_names(f"{self.key}.{part}", "road or crosswalk", names, self.areas)
        return tuple((area if area.name is None else self.areas[area.name]).shape() for area in areas)

    def player(self, agents: Mapping[str, _Agent], obstacles: Iterable[Shape], inherited: Region) -> Player:
        """Build the player. `inherited` holds the failures of a body that is handed over to it."""
        name, table, model = self.name, self.table, self.model
        target = AnyOf(
            *(Inside(name, shape.simplest()) for shape in self.targets),
            *(Collision(name, prey) | agents[prey].off_road for prey in table.catch),
        )
        failure = AnyOf(
            *(Collision(name, other) for other in agents if other != name and other not in table.catch),
            *(Near(name, shape.simplest()) for shape in obstacles),
            *(region.named(cause) for cause, region in self.own_failures.items()),
            inherited,
        )
        if isinstance(model, Bicycle):
            disks, radius = [0.0, model.wheelbase / 2, model.wheelbase], CAR_RADIUS
        else:
            disks, radius = [0.0], PEDESTRIAN_RADIUS
        return Player(
            name,
            model,
            target=target,
            failure=failure,
            disks=table.disks or disks,
            radius=radius if table.radius is None else table.radius,
            adversary=bool(table.catch),
        )

    def start_rule(self, obstacles: tuple[Shape, ...]) -> StartRule:
        """Gather what a random start needs. Entries other than the position default to 0."""
        for entry in self.model.states[:2]:
            if entry not in self.table.start:
                raise InputError(f"{self.key}.start.{entry}: this is missing")
        draws = {entry: self.table.start.get(entry, Draw(0.0, 0.0)) for entry in self.model.states}
        aim = None
        for entry in (entry for entry, draw in draws.items() if draw.aimed):
            if entry != self.model.heading or not self.targets:
                raise InputError(f"{self.key}.start.{entry}: aim is for the heading of a car with a target")
            aim = self.targets[0]
        ranges = [(draw.low, draw.high) for draw in draws.values()]
        nominal = [self.table.nominal.get(entry) for entry in draws]
        return StartRule(ranges, nominal, aim, self.table.start_clearance, (*obstacles, *self.targets))


def _game(file: ScenarioFile, agents: Mapping[str, _Agent], obstacles: tuple[Shape, ...]) -> Game:
    handovers, inherited = [], dict.fromkeys(agents, AnyOf())
    if handover := file.handover:
        _check_names("handover.body", "agent", [handover.body], agents)
        _check_names("handover.to", "agent", [handover.to], [a for a in agents if a != handover.body])
    if handover and handover.enabled:
        handovers = [Handover(handover.body, handover.to, handover.t_react)]
        failures = agents[handover.body].own_failures | {
            "obstacle": AnyOf(*(Near(handover.body, shape.simplest()) for shape in obstacles))
        }
        named = (region.named(f"{handover.body} {cause}") for cause, region in failures.items())
        inherited[handover.to] = AnyOf(During(AnyOf(*named), first=handover.t_react + 1))
    players = [agent.player(agents, obstacles, inherited[name]) for name, agent in agents.items()]
    with _at("agents"):
        return Game(
            players, dt=file.dt, control_limits=file.control_limits, handovers=handovers, name=file.name
        )


def build(file: ScenarioFile) -> Scenario:
    """Build the scenario. An error begins with the key that is at fault."""
    for name in file.roads.keys() & file.crosswalks.keys():
        raise InputError(f"crosswalks.{name}: a road has this name too; give each its own")
    agents = {name: _Agent(name, file) for name in file.agents}
    obstacles = tuple(table.shape() for table in file.obstacles)
    game = _game(file, agents, obstacles)
    rules = [agent.start_rule(obstacles) for agent in agents.values()]
    starts, nominal = make_starts(game, rules, file.horizon)
    with _at("disturbance"):
        disturbance = parse_disturbance(file.disturbance)
        disturbance.check(game)
    targets = {name: agent.targets for name, agent in agents.items()}
    corners = np.array([corner for rule in rules for corner in zip(*rule.ranges[:2], strict=True)])
    scenery = Scenery(
        view=(*file.view.x, *file.view.y) if file.view else frame(corners, obstacles, *targets.values()),
        roads=tuple(table.shape() for table in file.roads.values()),
        crosswalks=tuple(table.shape() for table in file.crosswalks.values()),
        lines=tuple(Line(tuple(line.points), line.dashed) for line in file.lines),
        obstacles=obstacles,
        targets=targets,
    )
    return Scenario(game, starts, nominal, scenery, disturbance, file.description)
