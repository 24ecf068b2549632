"""A scenario: a game, with where its episodes start, how long they last and what they look like."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ra_envs.disturbances import Combined, Disturbance
from ra_envs.scenarios.sampler import ZONE, Starts
from ra_envs.scenarios.scenery import Scenery, scenery_of_game
from ra_envs.scenarios.starts import StartRule, is_nested, make_starts, sample_start
from ra_solvers import Game, InputError, checks
from ra_solvers.checks import Floats

GAME_OPTIONS = ("start", "horizon")  # of a scenario that is made from a `Game`


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """What `load_scenario` returns.

    Attributes:
        game: The players, their dynamics and their margins.
        starts: The tables from which random starts are drawn.
        nominal_start: One typical joint state, shape (n,).
        scenery: What pictures show.
        disturbance: What environments apply unless they are given another.
        description: A sentence for people.
        text: The TOML file, or "" for a scenario made from a `Game`.
        options: What overrides the file.
        option_names: The options that it takes, besides dotted keys.
    """

    game: Game
    starts: Starts
    nominal_start: Floats
    scenery: Scenery
    disturbance: Disturbance = field(default_factory=Combined)
    description: str = ""
    text: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    option_names: tuple[str, ...] = GAME_OPTIONS

    def __repr__(self) -> str:
        return f"<Scenario {self.name}: {', '.join(self.game.agents)}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        starts = state["starts"]
        if "plane" in starts.zones.dtype.names:  # the first release knew padded boxes, and half-planes
            zones = [(plane, 0, *numbers, 1.0) for plane, *numbers in starts.zones.tolist()]
            starts = starts._replace(zones=np.array(zones, ZONE))
        vars(self).update(state, starts=starts)

    @property
    def name(self) -> str:
        return self.game.name

    @property
    def horizons(self) -> tuple[int, ...]:
        """The horizons that a random start draws from, in steps."""
        return tuple(self.starts.horizons.tolist())

    @property
    def horizon(self) -> int:
        """The longest horizon, which a given start gets unless it comes with its own."""
        return max(self.horizons)

    def sample_start(self, seed: int) -> tuple[Floats, int]:
        """Draw the joint state and the horizon with which `env.reset(seed=seed)` begins."""
        return sample_start(self.game, self.starts, seed)


def scenario_of_game(game: Game, start: ArrayLike | None = None, horizon: int | None = None) -> Scenario:
    """Give a game a start, which is a joint state or a pair (low, high) to draw between, and a horizon."""
    if start is None or horizon is None:
        raise InputError(
            f"a Game has no start or horizon of its own; pass start=[{', '.join(game.state_names)}] or "
            "start=(low, high), and horizon= a number of steps"
        )
    ends: Any = start
    is_pair = is_nested(ends) and len(ends) == 2
    corners = np.array([game.check_state(end, "start") for end in (ends if is_pair else (ends, ends))])
    for name, (low, high) in zip(game.state_names, corners.T.tolist(), strict=True):
        if low > high:
            raise InputError(f"in start, {name} runs from {low} to {high}; expected the lower first")
    rules = [StartRule(corners.T[entries].tolist()) for entries in game.state_slices]
    steps = checks.whole_number("horizon", horizon, 1, checks.MAX_HORIZON)
    starts, nominal = make_starts(game, rules, [steps])
    options = {"start": corners.tolist(), "horizon": steps}
    return Scenario(game, starts, nominal, scenery_of_game(game, corners), options=options)
