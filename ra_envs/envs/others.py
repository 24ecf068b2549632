"""The policies that drive the other agents, in environments where one agent is the user's."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

import ra_solvers
from ra_envs.simulation.world import Flags, World
from ra_solvers import Game, InputError, checks

NAMES = ("tc", "pp", "scripted", "random")
DEFAULT = "tc"


def choose_player(game: Game, agent: str | None) -> int:
    """Find the user's player, by default the first."""
    return 0 if agent is None else game.index(agent)


def _named(name: str, game: Game, agent: str) -> Any:
    if name not in NAMES:
        raise InputError(
            f"{checks.unknown('policy', name, NAMES)}; or pass a policy itself, "
            "such as evaluation.learning.load_policy returns"
        )
    if name in ("tc", "pp"):
        return ra_solvers.MPCPolicy(game, agent, method=name)
    from ra_envs.drivers import RandomPolicy, ScriptedPolicy

    return ScriptedPolicy(game, agent) if name == "scripted" else RandomPolicy(game, agent)


class _Driver:
    """One other agent's policy: an object with Stable-Baselines3's `predict`, or a function."""

    def __init__(self, policy: Any, game: Game, agent: str) -> None:
        self.is_ours = isinstance(policy, str)
        self.policy = _named(policy, game, agent) if self.is_ours else policy
        self.memory: Any = None  # of a recurrent policy
        self.keywords: set[str] | None = None  # those that `predict` takes; None for a function
        if hasattr(self.policy, "predict"):
            self.keywords = set(inspect.signature(self.policy.predict).parameters)
        elif not callable(self.policy):
            raise InputError(
                f"{agent}'s policy is {policy!r:.80}; expected one of {', '.join(NAMES)}, "
                "an object with predict(observation), or a function of the observation"
            )

    def act(self, observation: Any, fresh: Flags) -> Any:
        if self.keywords is None:
            return self.policy(observation)
        offered = {"state": self.memory, "episode_start": fresh, "deterministic": True}
        result = self.policy.predict(observation, **{k: v for k, v in offered.items() if k in self.keywords})
        if not isinstance(result, tuple) or len(result) != 2 or np.isscalar(result[0]):
            raise InputError(
                f"predict returned {result!r:.80}; expected (action, state), as in Stable-Baselines3"
            )
        action, self.memory = result
        return action


class Others:
    """Everyone but one player. Their policies get one observation, or with `batched` a row per world."""

    def __init__(self, world: World, player: int, policies: Any, batched: bool) -> None:
        self._world, self._batched = world, batched
        self._agents = [agent for i, agent in enumerate(world.game.agents) if i != player]
        self._drivers: dict[int, _Driver] = {}
        if isinstance(policies, Mapping):
            policies = dict.fromkeys(self._agents, DEFAULT) | dict(policies)
        self.set(policies)

    @property
    def policies(self) -> dict[str, Any]:
        """The policy of each other agent."""
        return {self._world.game.agents[player]: driver.policy for player, driver in self._drivers.items()}

    def set(self, policies: Any) -> None:
        """Replace the policies of the agents in a mapping, or of all by one."""
        game = self._world.game
        if not isinstance(policies, Mapping):
            if not self._agents and policies != DEFAULT:
                _Driver(policies, game, game.agents[0])  # no one needs it, but a mistake is still refused
            policies = dict.fromkeys(self._agents, policies)
        for agent in policies:
            if game.agents[game.index(agent)] not in self._agents:
                raise InputError(f"others names {agent}, which is the agent that you drive; leave it out")
        self._drivers |= {
            game.index(agent): _Driver(policy, game, agent) for agent, policy in policies.items()
        }

    def reset(self, seeded: bool) -> None:
        """Tell the policies that every world has begun an episode."""
        for driver in self._drivers.values():
            driver.memory = None
            if hasattr(driver.policy, "reset"):
                driver.policy.reset()
            if seeded and driver.is_ours and hasattr(driver.policy, "seed"):
                driver.policy.seed(int(self._world.episodes["seed"][0]))

    def act(self, player: int, action: Any) -> None:
        """Put the player's action and the others' into the world, for its next step."""
        world, batched = self._world, self._batched
        action = world.check_action(player, action, batched)
        world.actions[:, world.action_slices[player]] = action
        if not self._drivers:
            return
        world.refuse_bad_actions()  # before any policy acts, so that a refused step leaves them as they were
        fresh = world.steps == 0
        for other, driver in self._drivers.items():
            if batched or not world.outcomes["terminated"][other, 0]:
                observation = world.observations[other] if batched else world.observations[other, 0]
                chosen = world.check_action(other, driver.act(observation.copy(), fresh), batched)
                world.actions[:, world.action_slices[other]] = chosen
