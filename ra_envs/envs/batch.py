"""What the two vector environments share: one agent's seat in many worlds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ra_envs.envs.base import HasWorld, open_scenario
from ra_envs.envs.others import Others, choose_player
from ra_envs.scenarios import Source
from ra_envs.simulation.world import World
from ra_solvers import InputError
from ra_solvers.checks import Floats


class ManyEpisodes(HasWorld):
    """Base of the environments that play many episodes at a time."""

    def _open(
        self,
        scenario: Source,
        options: Mapping[str, Any],
        count: int,
        agent: str | None,
        others: Any,
        **settings: Any,
    ) -> None:
        options = dict(options)
        if options.pop("render_mode", None) is not None:
            raise InputError(
                "the compiled vector environments do not render; use a single environment, "
                "or gymnasium.make_vec(..., vectorization_mode='sync')"
            )
        self._world = World(
            open_scenario(scenario, options, "num_envs", "agent", "others"), count, **settings
        )
        self._player = choose_player(self.game, agent)
        self.agent = self.game.agents[self._player]
        self._others = Others(self._world, self._player, others, batched=True)

    def set_others(self, others: Any) -> None:
        """Replace the policies of the agents in a dict, or of all the others by one, as self-play needs."""
        self._others.set(others)

    def state(self) -> Floats:
        """Return the true joint states, shape (num_envs, n)."""
        self._require_reset("state")
        return self._world.states.copy()
