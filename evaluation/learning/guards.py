"""Keeps a network's actions from taking a car past the bounds of its steering angle and speed.

Passing a bound is a failure. A learner that brakes to a halt, or steers at full lock, passes one in nearly
every episode while it explores, and so learns little else. The planners keep these bounds by construction.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pydantic

from evaluation.learning.inputs import Singles
from ra_envs.simulation.features import SPEED, STEERING, feature_names
from ra_solvers import Game
from ra_solvers.policies.mppi.profiles import make_profiles

APPROACH = 1 / 3  # the share of the gap to a bound that a step may close; more would overshoot under delay
ROOM = 0.3  # left at a bound, as a share of the change that a full action makes in one step


class Guard(pydantic.BaseModel, frozen=True, allow_inf_nan=False):
    """Holds one entry of an action on one side of `slope * (bound - feature)`."""

    action: pydantic.NonNegativeInt
    feature: pydantic.NonNegativeInt
    bound: float
    slope: pydantic.PositiveFloat
    is_upper: bool


def make_guards(game: Game, agent: str) -> tuple[Guard, ...]:
    """List a guard for each bound of each car that an agent drives."""
    names, guards = feature_names(game, agent), []
    for action, (control, entry, low, high, _) in enumerate(make_profiles(game, agent).tolist()):
        if entry < 0:
            continue
        body = game.tables.controls["body"][control]
        name, unit = (
            ("speed", SPEED) if entry == game.tables.bodies["speed"][body] else ("steering", STEERING)
        )
        feature = names.index(name if game.agents[body] == agent else f"{game.agents[body]}.{name}")
        full_step = game.dt * game.control_scale[control] / unit
        guards += [
            Guard(
                action=action,
                feature=feature,
                bound=bound / unit - side * ROOM * full_step,
                slope=APPROACH / full_step,
                is_upper=side > 0,
            )
            for side, bound in ((-1, low), (1, high))
            if math.isfinite(bound)
        ]
    return tuple(guards)


def apply_guards(guards: Sequence[Guard], features: Singles, actions: Singles) -> None:
    """Limit actions in [-1, 1] in place. They have shape (A,) or (B, A), and the features (F,) or (B, F)."""
    for guard in guards:
        limit = np.minimum(np.maximum(guard.slope * (guard.bound - features[..., guard.feature]), -1), 1)
        entry = actions[..., guard.action]
        (np.minimum if guard.is_upper else np.maximum)(entry, limit, out=entry)
