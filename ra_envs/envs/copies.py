"""A policy that draws random numbers, made once for each copy of a vector environment.

Each copy then meets the draws that a single environment with its seed meets, whatever the other copies do.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ra_envs.simulation.world import Flags
from ra_solvers.checks import Floats
from ra_solvers.policies.protocol import Adapter

STEPS_AHEAD = 256  # for which random actions are drawn in one call


class PolicyPerCopy:
    """`count` policies from `make`, whose actions have `size` entries."""

    def __init__(self, make: Callable[[], Adapter], count: int, size: int) -> None:
        self._policies, self._size = [make() for _ in range(count)], size
        self.policy = self._policies[0].policy

    def seed(self, copy: int, seed: int) -> None:
        """Restart one copy's draws."""
        self._policies[copy].seed(seed)

    def act(self, observations: Floats, fresh: Flags, acting: Flags) -> Floats:
        """Ask the policies of the copies in `acting`. Those in `fresh` are at the start of an episode."""
        actions = np.zeros((len(acting), self._size))
        for copy in np.flatnonzero(acting).tolist():
            if fresh[copy]:
                self._policies[copy].reset()
            actions[copy] = self._policies[copy].predict(observations[copy].copy())[0]
        return actions


class RandomPerCopy(PolicyPerCopy):
    """Random actions depend on no observation, so they are drawn ahead, and a step needs no Python loop."""

    def __init__(self, make: Callable[[], Adapter], count: int, size: int) -> None:
        super().__init__(make, count, size)
        self._drawn = np.zeros((count, STEPS_AHEAD, size), np.float32)
        self._used = np.full(count, STEPS_AHEAD)

    def seed(self, copy: int, seed: int) -> None:
        super().seed(copy, seed)
        self._used[copy] = STEPS_AHEAD

    def act(self, observations: Floats, fresh: Flags, acting: Flags) -> Floats:
        for copy in np.flatnonzero(self._used == STEPS_AHEAD).tolist():
            self._drawn[copy], self._used[copy] = (
                self._policies[copy].predict(np.zeros((STEPS_AHEAD, 1)))[0],
                0,
            )
        actions = self._drawn[np.arange(len(acting)), self._used]
        self._used += acting
        return actions
