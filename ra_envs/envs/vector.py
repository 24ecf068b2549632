"""The compiled vector environment behind `gymnasium.make_vec`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ra_envs.disturbances import DisturbanceLike
from ra_envs.envs.base import reset_options
from ra_envs.envs.batch import AmongOthers
from ra_envs.envs.others import DEFAULT
from ra_envs.scenarios import Source
from ra_envs.simulation.world import Flags, Reward


class ReachAvoidVectorEnv(AmongOthers, VectorEnv[Any, Any, Any]):
    """Copies of `ReachAvoidEnv`, with its arguments. Copy i of `reset(seed=s)` plays as seed s + i does.

    The step after an episode's end ignores its action and begins the next episode. The policies in `others`
    receive batches.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        scenario: Source,
        num_envs: int = 1,
        *,
        agent: str | None = None,
        others: Any = DEFAULT,
        disturbance: DisturbanceLike | None = None,
        reward: Reward = "shaped",
        **options: Any,
    ) -> None:
        self._open(scenario, options, num_envs, "agent", "others", disturbance=disturbance, reward=reward)
        self._seat(agent, others)
        self.num_envs = self._world.count
        self.single_observation_space = self._observation_space()
        self.single_action_space = self._world.action_space(self.agent)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ended = np.zeros(self.num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin episodes. The options are `state` (one, or one for each), `horizon` and `reset_mask`."""
        known = reset_options(options, ("state", "horizon", "reset_mask"))
        where = known.pop("reset_mask", None)
        self._world.reset(seed, where=where, **known)
        self._others.reset(None if where is None else np.asarray(where))
        if seed is not None:
            super().reset(seed=int(self._world.episodes["seed"][0]))
        begun = np.ones(self.num_envs, bool) if where is None else np.asarray(where)
        self._ended &= ~begun
        observations, *_, infos = self._report_all(self._player)
        return observations, _with_masks(infos, begun)

    def step(self, actions: ArrayLike) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Take the agent's action in each copy, shape (num_envs, size)."""
        self._require_reset("step")
        self._others.act(self._player, actions, self._ended)
        self._world.step(restart=self._ended)
        observations, rewards, terminated, truncated, infos = self._report_all(self._player)
        self._ended = terminated | truncated
        return observations, rewards, terminated, truncated, _with_masks(infos, np.ones(self.num_envs, bool))


def _with_masks(infos: dict[str, Any], present: Flags) -> dict[str, Any]:
    """Add Gymnasium's `_key` entries, which say for which copies `key` is given."""
    return infos | {f"_{key}": present.copy() for key in infos}
