"""The vector environment in which every agent acts, for multi-agent trainers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ra_envs.disturbances import DisturbanceLike
from ra_envs.envs.base import reset_options
from ra_envs.envs.batch import ManyEpisodes
from ra_envs.scenarios import Source
from ra_envs.simulation.world import Flags, Reward

ByAgent = dict[str, Any]


class ReachAvoidParallelVectorEnv(ManyEpisodes):
    """Copies of `ra_envs.parallel_env`, with its options. Each value of its dicts has a row for each copy.

    Copy i of `reset(seed=s)` plays as seed s + i does. A copy ends once all its agents have ended. The next
    step ignores its actions and begins its next episode. Until then an agent that has ended stays terminated,
    with no reward. `infos[agent]["acted"]` marks the rows that are real transitions: learn from those alone.

    Attributes:
        agents: Their names. All are in every dict.
        single_observation_spaces, single_action_spaces: By agent, for one copy.
        observation_spaces, action_spaces: By agent, for all copies.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        scenario: Source,
        num_envs: int = 1,
        *,
        disturbance: DisturbanceLike | None = None,
        reward: Reward = "shaped",
        **options: Any,
    ) -> None:
        self._open(scenario, options, num_envs, disturbance=disturbance, reward=reward)
        self.num_envs = count = self._world.count
        self.agents = list(self.game.agents)
        self.single_observation_spaces = {agent: self._observation_space() for agent in self.agents}
        self.single_action_spaces = {agent: self._world.action_space(agent) for agent in self.agents}
        self.observation_spaces = {
            a: batch_space(s, count) for a, s in self.single_observation_spaces.items()
        }
        self.action_spaces = {a: batch_space(s, count) for a, s in self.single_action_spaces.items()}

    def reset(
        self, seed: int | Sequence[int | None] | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Begin episodes. The options are `state` (one, or one for each), `horizon` and `reset_mask`."""
        known = reset_options(options, ("state", "horizon", "reset_mask"))
        self._world.reset(seed, where=known.pop("reset_mask", None), **known)
        observations, *_, infos = self._reports(np.zeros(self._world.outcomes.shape, bool))
        return observations, infos

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[ByAgent, ...]:
        """Take every agent's actions, each of shape (num_envs, size).

        Returns:
            Observations, rewards, terminations, truncations and infos, each by agent.
        """
        world = self._world
        self._require_reset("step")
        self._put_actions(actions, self.agents, batched=True)
        ended = world.outcomes["terminated"] | world.outcomes["truncated"]
        world.step(restart=ended.all(axis=0))
        return self._reports(~ended)

    def close(self) -> None:
        """Do nothing: there is no window or process to release."""

    def _reports(self, acted: Flags) -> tuple[ByAgent, ...]:
        reports = [self._report_all(player) for player in range(len(self.agents))]
        for (*_, infos), row in zip(reports, acted, strict=True):
            infos["acted"] = row
        return tuple(dict(zip(self.agents, part, strict=True)) for part in zip(*reports, strict=True))
