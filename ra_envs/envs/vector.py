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
from ra_envs.envs.batch import ManyEpisodes
from ra_envs.envs.others import DEFAULT
from ra_envs.scenarios import Source
from ra_envs.simulation.world import Flags, Reward

_FIELDS = {
    "target_margin": "target",
    "failure_margin": "failure",
    "reached": "reached",
    "cost": "cost",
    "is_success": "success",
}


class ReachAvoidVectorEnv(ManyEpisodes, VectorEnv[Any, Any, Any]):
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
        self._open(scenario, options, num_envs, agent, others, disturbance=disturbance, reward=reward)
        self.num_envs = self._world.count
        self.single_observation_space = self._world.observation_space()
        self.single_action_space = self._world.action_space(self.agent)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._causes = np.array(self._world.causes, object)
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
        return self._world.observations[self._player].copy(), self._infos(begun)

    def step(self, actions: ArrayLike) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Take the agent's action in each copy, shape (num_envs, size)."""
        world, outcomes = self._world, self._world.outcomes[self._player]
        self._require_reset("step")
        self._others.act(self._player, actions, self._ended)
        world.step(restart=self._ended)
        terminated, truncated = outcomes["terminated"].copy(), outcomes["truncated"].copy()
        self._ended = terminated | truncated
        observations, infos = (
            world.observations[self._player].copy(),
            self._infos(np.ones(self.num_envs, bool)),
        )
        return observations, outcomes["reward"].copy(), terminated, truncated, infos

    def _infos(self, present: Flags) -> dict[str, Any]:
        outcomes = self._world.outcomes[self._player]
        infos = {key: outcomes[field].copy() for key, field in _FIELDS.items()}
        infos["cause"] = self._causes[outcomes["cause"]]
        return infos | {f"_{key}": present.copy() for key in infos}
