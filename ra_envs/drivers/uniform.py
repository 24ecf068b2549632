"""A driver that acts at random."""

from __future__ import annotations

from typing import Any

import numpy as np

from ra_envs.drivers.base import Driver
from ra_solvers import checks
from ra_solvers.checks import Floats


class RandomPolicy(Driver):
    """Draws each action uniformly, even when asked to be deterministic.

    Args:
        env: An environment, a scenario or a game.
        agent: Who acts. It may be left out if there is one agent, or for a Gymnasium environment.
        seed: Of the draws; `seed` sets it again.
    """

    def __init__(self, env: Any, agent: str | None = None, *, seed: int | None = None) -> None:
        super().__init__(env, agent)
        self.seed(seed)

    def seed(self, seed: int | None = None) -> None:
        """Restart the draws. Agents that are given the same seed still draw apart."""
        entropy = None if seed is None else checks.whole_number("seed", seed, 0, 2**128)
        stream = np.random.SeedSequence(entropy, spawn_key=(*b"random", self.game.index(self.agent)))
        self._random = np.random.default_rng(stream)

    def _act(self, observations: Floats) -> Floats:
        return self._random.uniform(-1.0, 1.0, (len(observations), len(self._controls)))
