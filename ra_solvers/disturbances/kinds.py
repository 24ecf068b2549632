"""The disturbances. To add one, write a subclass of `Single` here that lists its effects.

It then has a text form, and works in every environment, scenario file and command.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ra_solvers import checks
from ra_solvers.checks import InputError
from ra_solvers.disturbances import effects
from ra_solvers.disturbances.base import MAX_SIZE, Single, number
from ra_solvers.disturbances.effects import Effect
from ra_solvers.games.game import Game
from ra_solvers.games.models import Bicycle

MAX_DELAY = 100  # steps
MILD = (0.004, 0.001, 0.01)  # deviation of position, heading and speed, per step and per m/s


def _on_entries(kind: int, body: Any, position: float, heading: float, speed: float) -> list[Effect]:
    sizes = [(body.state, position), (body.state + 1, position), (body.heading, heading), (body.speed, speed)]
    return [Effect(kind, entry, size) for entry, size in sizes if entry >= 0 and size]


@dataclass(frozen=True)
class Noise(Single):
    """Gaussian noise on the state after each step, in proportion to the speed before it. `mild` is 1."""

    word = "noise"
    scale: float = number(1.0)

    def _effects(self, game: Game, body: Any) -> list[Effect]:
        return _on_entries(effects.GAUSSIAN, body, *(self.scale * deviation for deviation in MILD))


@dataclass(frozen=True)
class BoundedNoise(Single):
    """Uniform noise on the state after each step, within these bounds (m, rad, m/s) at any speed."""

    word = "bounded"
    position: float = number(0.05)
    heading: float = number(0.0)
    speed: float = number(0.0)

    def _effects(self, game: Game, body: Any) -> list[Effect]:
        return _on_entries(effects.UNIFORM, body, self.position, self.heading, self.speed)


@dataclass(frozen=True)
class Push(Single):
    """One sudden shift by `distance` (m) toward `direction` (rad), seen first in the state at `step`.

    What is left out is drawn for each episode and body: any direction, and a step up to half the horizon.
    """

    word = "push"
    distance: float = number(1.0)
    step: int | None = number(None, 1, checks.MAX_HORIZON, whole=True)
    direction: float | None = number(None, -math.tau, math.tau)

    def _effects(self, game: Game, body: Any) -> list[Effect]:
        angle = math.nan if self.direction is None else self.direction
        return [Effect(effects.PUSH, body.state, self.distance, self.step or -1, angle)]


@dataclass(frozen=True)
class Wind(Single):
    """A steady drift of the position, in m/s. With neither part given it is 0.5 along x."""

    word = "wind"
    x: float | None = number(None, -MAX_SIZE)
    y: float | None = number(None, -MAX_SIZE)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "x", 0.5 if self.x is None and self.y is None else self.x or 0.0)
        object.__setattr__(self, "y", self.y or 0.0)

    def _effects(self, game: Game, body: Any) -> list[Effect]:
        return [
            Effect(effects.DRIFT, body.state + k, game.dt * v) for k, v in enumerate((self.x, self.y)) if v
        ]


@dataclass(frozen=True)
class ActuatorNoise(Single):
    """Gaussian noise on each control, with a deviation in units of the action. Limits still bind."""

    word = "actuator"
    deviation: float = number(0.1)

    def _effects(self, game: Game, body: Any) -> list[Effect]:
        controls = range(body.control, body.control + body.controls)
        return [Effect(effects.CONTROL_NOISE, k, self.deviation * game.control_scale[k]) for k in controls]


@dataclass(frozen=True)
class Delay(Single):
    """Controls take effect `steps` late, and are zero until the first arrives."""

    word = "delay"
    steps: int = number(1, 0, MAX_DELAY, whole=True)

    def _effects(self, game: Game, body: Any) -> list[Effect]:
        return [Effect(effects.DELAY, body.control + k, step=self.steps) for k in range(body.controls)]


@dataclass(frozen=True)
class ObservationNoise(Single):
    """Gaussian noise of these deviations (m, rad, m/s) on the state that all agents observe."""

    word = "observation"
    position: float = number(0.1)
    heading: float = number(0.01)
    speed: float = number(0.1)

    def _effects(self, game: Game, body: Any) -> list[Effect]:
        return _on_entries(effects.SENSOR_NOISE, body, self.position, self.heading, self.speed)


@dataclass(frozen=True)
class Wheelbase(Single):
    """A car's true wheelbase is `factor` times the game's. Its disks stay where they are."""

    word = "wheelbase"
    factor: float = number(1.2, 0.01, 100.0)

    def effects(self, game: Game, index: int) -> list[Effect]:
        if isinstance(game.players[index].model, Bicycle):
            return [Effect(effects.WHEELBASE, index, self.factor)]
        if self.agent is not None:
            raise InputError(f"{self.agent} has no wheelbase; name a car")
        return []


@dataclass(frozen=True)
class WorstCase(Single):
    """A drift of `speed` (m/s) in the direction that most quickly nears the closest failure in the plane."""

    word = "worst"
    speed: float = number(0.3)

    def _effects(self, game: Game, body: Any) -> list[Effect]:
        return [Effect(effects.WORST, body.state, game.dt * self.speed)]
