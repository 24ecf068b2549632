"""What the drivers share: finding the game, and taking one observation or a batch."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ra_solvers.checks import Floats
from ra_solvers.policies.protocol import find_role, read_observations


class Driver:
    """A policy without memory. A subclass writes `_act`, from a batch of observations to their actions."""

    def __init__(self, env: Any, agent: str | None = None) -> None:
        self.game, self.agent = find_role(env, agent)
        self._controls = self.game.action_controls(self.agent)

    def reset(self) -> None:
        """Start an episode. There is nothing to forget."""

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.float32], None]:
        """Choose an action in [-1, 1] for an observation, or one for each row of a batch."""
        rows = read_observations(observation)
        actions = self._act(np.atleast_2d(rows)).astype(np.float32)
        return (actions[0] if rows.ndim == 1 else actions), None

    def _act(self, observations: Floats) -> Floats:
        raise NotImplementedError
