"""Disturbances: the ways in which an environment departs from the game that planners know.

They add up with `+`, and each has a text form: `mild + wind:x=0.5,y=0 + delay:steps=2`. Each acts on every
body that has not stopped, or on that of `agent` alone.
"""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ra_envs.simulation import effects
from ra_solvers import Bicycle, Game, InputError, checks
from ra_solvers.games.compiled.tables import Records

MAX_DELAY = 100  # steps
MAX_PARTS = 100  # of a combination
MAX_SIZE = 1000.0  # of any number, in its own unit
MILD = (0.004, 0.001, 0.01)  # deviation of position, heading and speed, per step and per m/s


class _Effect(NamedTuple):
    kind: int
    place: int
    size: float = 0.0
    step: int = 0
    angle: float = 0.0


def _setting(default: float | None, low: float = 0.0, high: float = MAX_SIZE, *, whole: bool = False) -> Any:
    check = checks.whole_number if whole else checks.real_number
    return field(default=default, metadata={"check": lambda what, value: check(what, value, low, high)})  # type: ignore[arg-type]


def _on_entries(kind: int, body: Any, position: float, heading: float, speed: float) -> list[_Effect]:
    sizes = [(body.state, position), (body.state + 1, position), (body.heading, heading), (body.speed, speed)]
    return [_Effect(kind, entry, size) for entry, size in sizes if entry >= 0 and size]


class Disturbance:
    """Base of all disturbances."""

    @property
    def parts(self) -> tuple[_Single, ...]:
        """The single disturbances of which this one consists."""
        raise NotImplementedError

    def __add__(self, other: DisturbanceLike) -> Disturbance:
        return Combined((*self.parts, *parse_disturbance(other).parts))

    def __radd__(self, other: DisturbanceLike) -> Disturbance:
        return parse_disturbance(other) + self

    def check(self, game: Game) -> None:
        """Refuse a disturbance that does not fit the game."""
        self.lower(game)

    def lower(self, game: Game) -> Records:
        """Build the rows that the compiled world reads."""
        rows = []
        repeats: collections.Counter[tuple[int, int]] = collections.Counter()
        for part in self.parts:
            for body in range(len(game.players)) if part.agent is None else [game.index(part.agent)]:
                for kind, place, size, step, angle in part.effects(game, body):
                    # A row keeps its channel, and so its noise, when other kinds of disturbance are added.
                    channel = kind << 32 | place << 16 | repeats[kind, place]
                    repeats[kind, place] += 1
                    rows.append((kind, body, place, step, channel, size, angle))
        return np.array(rows, effects.EFFECT)


DisturbanceLike = Disturbance | str | Mapping[str, Any] | Sequence[Any]


@dataclass(frozen=True)
class _Single(Disturbance):
    word: ClassVar[str]
    agent: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for setting in dataclasses.fields(self):
            value = getattr(self, setting.name)
            if setting.metadata and not (value is None and setting.default is None):
                checked = setting.metadata["check"](f"{self.word}'s {setting.name}", value)
                object.__setattr__(self, setting.name, checked)

    def __str__(self) -> str:
        for name, preset in PRESETS.items():
            if self == preset:
                return name
        settings = sorted(dataclasses.asdict(self).items(), key=lambda item: item[0] == "agent")
        words = (
            f"{k}={v if k == 'agent' else str(v).removesuffix('.0')}" for k, v in settings if v is not None
        )
        return f"{self.word}:{','.join(words)}"

    @property
    def parts(self) -> tuple[_Single, ...]:
        return (self,)

    def effects(self, game: Game, index: int) -> list[_Effect]:
        """List what this does to the body of player `index`."""
        return self._effects(game, game.tables.bodies.view(np.recarray)[index])

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        raise NotImplementedError


@dataclass(frozen=True)
class Combined(Disturbance):
    """Several disturbances at once; with none, no disturbance."""

    members: tuple[_Single, ...] = ()

    def __post_init__(self) -> None:
        checks.whole_number("the number of disturbances", len(self.members), 0, MAX_PARTS)

    def __str__(self) -> str:
        return "+".join(map(str, self.members)) or "none"

    @property
    def parts(self) -> tuple[_Single, ...]:
        return self.members


@dataclass(frozen=True)
class Noise(_Single):
    """Gaussian noise on the state after each step, in proportion to the speed before it. `mild` is 1."""

    word = "noise"
    scale: float = _setting(1.0)

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        return _on_entries(effects.GAUSSIAN, body, *(self.scale * deviation for deviation in MILD))


@dataclass(frozen=True)
class BoundedNoise(_Single):
    """Uniform noise on the state after each step, within these bounds (m, rad, m/s) at any speed."""

    word = "bounded"
    position: float = _setting(0.05)
    heading: float = _setting(0.0)
    speed: float = _setting(0.0)

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        return _on_entries(effects.UNIFORM, body, self.position, self.heading, self.speed)


@dataclass(frozen=True)
class Push(_Single):
    """One sudden shift by `distance` (m) toward `direction` (rad), seen first in the state at `step`.

    What is left out is drawn for each episode and body: any direction, and a step up to half the horizon.
    """

    word = "push"
    distance: float = _setting(1.0)
    step: int | None = _setting(None, 1, checks.MAX_HORIZON, whole=True)
    direction: float | None = _setting(None, -math.tau, math.tau)

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        angle = math.nan if self.direction is None else self.direction
        return [_Effect(effects.SHOVE, body.state, self.distance, self.step or -1, angle)]


@dataclass(frozen=True)
class Wind(_Single):
    """A steady drift of the position, in m/s. With neither part given it is 0.5 along x."""

    word = "wind"
    x: float | None = _setting(None, -MAX_SIZE)
    y: float | None = _setting(None, -MAX_SIZE)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "x", 0.5 if self.x is None and self.y is None else self.x or 0.0)
        object.__setattr__(self, "y", self.y or 0.0)

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        return [
            _Effect(effects.DRIFT, body.state + k, game.dt * v) for k, v in enumerate((self.x, self.y)) if v
        ]


@dataclass(frozen=True)
class ActuatorNoise(_Single):
    """Gaussian noise on each control, with a deviation in units of the action. Limits still bind."""

    word = "actuator"
    deviation: float = _setting(0.1)

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        controls = range(body.control, body.control + body.controls)
        return [_Effect(effects.JITTER, k, self.deviation * game.control_scale[k]) for k in controls]


@dataclass(frozen=True)
class Delay(_Single):
    """Controls take effect `steps` late, and are zero until the first arrives."""

    word = "delay"
    steps: int = _setting(1, 0, MAX_DELAY, whole=True)

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        return [_Effect(effects.LAG, body.control + k, step=self.steps) for k in range(body.controls)]


@dataclass(frozen=True)
class ObservationNoise(_Single):
    """Gaussian noise of these deviations (m, rad, m/s) on the state that all agents observe."""

    word = "observation"
    position: float = _setting(0.1)
    heading: float = _setting(0.01)
    speed: float = _setting(0.1)

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        return _on_entries(effects.BLUR, body, self.position, self.heading, self.speed)


@dataclass(frozen=True)
class Wheelbase(_Single):
    """A car's true wheelbase is `factor` times the game's. Its disks stay where they are."""

    word = "wheelbase"
    factor: float = _setting(1.2, 0.01, 100.0)

    def effects(self, game: Game, index: int) -> list[_Effect]:
        if isinstance(game.players[index].model, Bicycle):
            return [_Effect(effects.STRETCH, index, self.factor)]
        if self.agent is not None:
            raise InputError(f"{self.agent} has no wheelbase; name a car")
        return []


@dataclass(frozen=True)
class WorstCase(_Single):
    """A drift of `speed` (m/s) in the direction that most quickly nears the closest failure in the plane."""

    word = "worst"
    speed: float = _setting(0.3)

    def _effects(self, game: Game, body: Any) -> list[_Effect]:
        return [_Effect(effects.WORST, body.state, game.dt * self.speed)]


PRESETS: dict[str, Disturbance] = {"none": Combined(), "mild": Noise(1.0), "strong": Noise(3.0)}
KINDS = {kind.word: kind for kind in _Single.__subclasses__()}


def parse_disturbance(disturbance: DisturbanceLike) -> Disturbance:
    """Read a disturbance from its text form, from a table with a `kind`, or from a list of these."""
    if isinstance(disturbance, Disturbance):
        return disturbance
    parts = tuple(_parts(disturbance))
    return parts[0] if len(parts) == 1 else Combined(parts)


def _parts(disturbance: Any) -> Iterator[_Single]:
    if isinstance(disturbance, Disturbance):
        yield from disturbance.parts
    elif isinstance(disturbance, str):
        for term in re.split(r"\+(?![\d.])", disturbance):  # not the sign in x=+1 or 1e+2
            word, _, settings = term.partition(":")
            yield from _make(word.strip(), _settings(settings)).parts
    elif isinstance(disturbance, Mapping) and isinstance(disturbance.get("kind"), str):
        yield from _make(disturbance["kind"], {k: v for k, v in disturbance.items() if k != "kind"}).parts
    elif isinstance(disturbance, list | tuple):
        for member in disturbance:
            yield from _parts(member)
    else:
        raise InputError(
            f"the disturbance is {disturbance!r}; expected text such as 'mild' or 'wind:x=0.5', "
            "a Disturbance, a table with a kind, or a list of these"
        )


def _settings(text: str) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for word in filter(str.strip, text.split(",")):
        name, _, value = (part.strip() for part in word.partition("="))
        if not value or name in settings:
            raise InputError(f"cannot read {text!r}; expected each setting once, as in wind:x=0.5,y=0")
        settings[name] = value
        for number in (float, int) if name != "agent" else ():
            with contextlib.suppress(ValueError):
                settings[name] = number(value)
    return settings


def _make(word: str, settings: dict[str, Any]) -> Disturbance:
    if word not in PRESETS and word not in KINDS:
        raise checks.unknown("disturbance", word, [*PRESETS, *KINDS])
    valid = [setting.name for setting in dataclasses.fields(KINDS.get(word, _Single))]
    for name in settings.keys() - set(valid):
        raise checks.unknown(f"setting of {word}", name, valid)
    if word in KINDS:
        return KINDS[word](**settings)
    return Combined(tuple(dataclasses.replace(part, **settings) for part in PRESETS[word].parts))
