"""The solvers as a policy: model-predictive control from the observation alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ra_solvers import checks
from ra_solvers.checks import MAX_HORIZON
from ra_solvers.games.situation import read_batch
from ra_solvers.policies.adversarial import LocalContest, choose_contest
from ra_solvers.policies.protocol import find_role
from ra_solvers.policies.replanning import Replanner
from ra_solvers.solving.plan import Plan
from ra_solvers.solving.settings import check_settings

BUDGET = 600  # iterations in one decision
CLEARANCE = {"robust": 0.4, "paper": 0.0}  # m


class MPCPolicy:
    """Plans for everyone to the end of the episode, and applies its own agent's first control.

    It keeps its last plan unless it finds a better one, plans to stay safe when the target is out of
    reach, and predicts that others who leave the plan will go on as they are.

    Args:
        env: An environment, or its `Game`.
        agent: Whose actions to give; needed if the environment has several.
        method, preset, stop: As in `solve`.
        replan_every: Steps between solves, or None to solve once. In between it follows the plan's gains.
        max_iterations: In one decision; by default 600.
        time_limit: Seconds for one decision. Results then depend on the machine.
        clearance: Metres to keep from failure where possible; by default 0.4, or 0 with the preset "paper".
        search: Against an adversary, "global" to weigh whole manoeuvres of both sides, or "local" to follow
            one local solution. By default global, except with the preset "paper" or `replan_every=None`.
    """

    def __init__(
        self,
        env: Any,
        agent: str | None = None,
        method: str = "tc",
        *,
        preset: str = "robust",
        stop: str | None = None,
        replan_every: int | None = 1,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        clearance: float | None = None,
        search: str | None = None,
    ) -> None:
        self.game, self.agent = find_role(env, agent)
        budget = BUDGET if max_iterations is None else max_iterations
        spare = CLEARANCE.get(str(preset), 0.0) if clearance is None else clearance
        self._settings = check_settings(method, preset, stop, budget, time_limit, spare)
        if replan_every is not None:
            replan_every = checks.whole_number("replan_every", replan_every, 1, MAX_HORIZON)
        self._replan_every = replan_every
        self._contest = choose_contest(search, self._settings, self.game, replan_every)
        self._controls = self.game.action_controls(self.agent)
        self._episodes: list[Replanner] = []  # one for each row of a batch

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_contest": LocalContest} | state)
        for row, old in enumerate(self._episodes):
            if not isinstance(old, Replanner):  # as 6182b26 kept it
                new = self._episodes[row] = self._new_episode()
                new.plan, new.last = old.plan, old._last

    def __repr__(self) -> str:
        return f"<MPCPolicy {self._settings.method} for {self.agent}>"

    @property
    def plan(self) -> Plan | None:
        """The plan being followed; in a batch, the first row's."""
        return self._episodes[0].plan if self._episodes else None

    @property
    def iterations(self) -> int:
        """The solver's iterations in the last call of `predict`."""
        return sum(episode.iterations for episode in self._episodes)

    def reset(self) -> None:
        """Forget the episode. The policy also does so itself when the observed step goes back."""
        self._episodes = []

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], None]:
        """Act on one observation, or on a batch whose rows are separate episodes, as in Stable-Baselines3."""
        rows = read_batch(self.game, self.agent, observation, episode_start)
        if len(self._episodes) != len(rows):
            self._episodes = [self._new_episode() for _ in rows]
        actions = np.empty((len(rows), len(self._controls)), np.float32)
        for row, (now, restart) in enumerate(rows):
            if restart or not self._episodes[row].continues(now):
                self._episodes[row] = self._new_episode()
            actions[row] = (self._episodes[row].control(now) / self.game.control_scale)[self._controls]
        return actions if np.ndim(observation) == 2 else actions[0], None

    def _new_episode(self) -> Replanner:
        episode = Replanner(self.game, self.game.index(self.agent), self._settings, self._replan_every)
        episode.contest = self._contest()
        return episode
