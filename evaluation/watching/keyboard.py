"""Turns the arrow keys into an agent's action."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evaluation.policies import Policy
from ra_envs.rendering._pygame import pygame
from ra_envs.rendering.sets import parts
from ra_solvers import Beyond, Bicycle, Game, Player
from ra_solvers.checks import Floats

LEFT, RIGHT = {pygame.K_LEFT, pygame.K_a}, {pygame.K_RIGHT, pygame.K_d}
UP, DOWN = {pygame.K_UP, pygame.K_w}, {pygame.K_DOWN, pygame.K_s}
DRIVING_KEYS = LEFT | RIGHT | UP | DOWN

FULL_LOCK = math.radians(40)  # of a car whose steering has no bound
LOCK_SHARE = 0.9  # of the way to a steering bound that a held key goes
SPEED_SHARE = 0.5  # of the way to a speed bound that one step may go, so that it is never crossed


def _bounds(player: Player, entry: str, widest: float) -> tuple[float, float]:
    """Find the range outside which a state entry is a failure."""
    limits = [part for part in parts(player.failure_region, None) if isinstance(part, Beyond)]
    own = [limit for limit in limits if (limit.player, limit.entry) == (player.name, entry)]
    return (
        max([-widest, *(limit.low for limit in own if limit.low is not None)]),
        min([widest, *(limit.high for limit in own if limit.high is not None)]),
    )


class KeyboardPolicy:
    """Acts on the keys that are down, or were tapped since the last step.

    The game's control is the rate of steering, and a car fails by steering too far or by reversing, which
    a held key would bring about within a second. So the keys ask for a steering angle, the wheel centres
    itself, and the pedals ease off at the bounds on speed.

    Args:
        env: Read for the true state.
        agent: Whose body the keys move.
        deputy: Chooses the controls of other bodies that are handed over to the agent.
    """

    def __init__(self, env: Any, agent: str, deputy: Policy | None = None) -> None:
        self.env, self.deputy = env, deputy
        self.game: Game = env.game
        self.index = self.game.index(agent)
        self.held: Collection[int] = ()
        self.tapped: set[int] = set()

    def __getattr__(self, name: str) -> Any:
        if name in ("reset", "seed"):
            return getattr(self.deputy, name)
        raise AttributeError(name)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.float32], None]:
        keys = self.tapped.union(self.held)
        self.tapped.clear()
        right, up = bool(keys & RIGHT) - bool(keys & LEFT), bool(keys & UP) - bool(keys & DOWN)
        is_car = isinstance(self.game.players[self.index].model, Bicycle)
        action = self._drive(right, up) if is_car else np.array([right, up])
        if self.deputy is not None:
            others = self.deputy.predict(observation, deterministic=deterministic)[0][len(action) :]
            action = np.concatenate([action, others])
        return action.clip(-1, 1).astype(np.float32), None

    def _drive(self, right: int, up: int) -> Floats:
        player, dt = self.game.players[self.index], self.game.dt
        *_, steering, speed = self.env.state()[self.game.state_slices[self.index]]
        most_right, most_left = _bounds(player, "phi", FULL_LOCK)
        wanted = LOCK_SHARE * (0.0, most_right, most_left)[right]
        slowest, fastest = _bounds(player, "v", math.inf)
        change = SPEED_SHARE * (0.0, max(fastest - speed, 0.0), min(slowest - speed, 0.0))[up]
        if abs(change) < 1e-3:  # or halving would end in rounding, on either side of the bound
            change = 0.0
        return np.array([wanted - steering, change]) / dt / player.model.limits
