"""The policies that drive the other agents, in environments where one agent is the user's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import ra_envs.drivers  # noqa: F401 (registers their names)
from ra_envs.simulation.world import Flags, World
from ra_solvers import Game, InputError, checks
from ra_solvers.policies import registry
from ra_solvers.policies.protocol import Adapter

DEFAULT = "tc"


def choose_player(game: Game, agent: str | None) -> int:
    """Find the user's player, by default the first."""
    return 0 if agent is None else game.index(agent)


def _adapt(policy: Any, game: Game, agent: str) -> Adapter:
    if isinstance(policy, str):
        if policy not in registry.POLICIES:
            raise InputError(
                f"{checks.unknown('policy', policy, registry.POLICIES)}; or pass a policy itself, "
                "such as evaluation.learning.load_policy returns"
            )
        policy = registry.build(policy, game, agent)
    return Adapter(policy, f"{agent}'s policy", takes_batches=True)


class _Driver:
    """One other agent's policy, and its memory if it is recurrent."""

    def __init__(self, policy: Any, game: Game, agent: str) -> None:
        self.is_ours, self.adapter = isinstance(policy, str), _adapt(policy, game, agent)
        self.memory: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, adapter=state.get("adapter") or Adapter(state["policy"], takes_batches=True))

    def act(self, observation: Any, fresh: Flags) -> Any:
        action, self.memory = self.adapter.predict(observation, self.memory, fresh)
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
        return {
            self._world.game.agents[player]: driver.adapter.policy for player, driver in self._drivers.items()
        }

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
            driver.adapter.reset()
            if seeded and driver.is_ours:
                driver.adapter.seed(int(self._world.episodes["seed"][0]))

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
