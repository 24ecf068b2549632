"""The solvers as a policy: model-predictive control from the observation alone."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ra_solvers import checks
from ra_solvers.checks import MAX_HORIZON
from ra_solvers.disturbances import DisturbanceLike
from ra_solvers.games.game import Game
from ra_solvers.games.situation import read_batch
from ra_solvers.policies.adversarial import LocalContest, choose_contest
from ra_solvers.policies.belief import NOMINAL, Belief
from ra_solvers.policies.protocol import find_role
from ra_solvers.policies.refinement import RISK, make_preferences
from ra_solvers.policies.replanning import Replanner
from ra_solvers.policies.tube import Tube
from ra_solvers.solving.plan import Plan
from ra_solvers.solving.routes.attempts import maps_of
from ra_solvers.solving.settings import check_settings
from ra_solvers.solving.solver import check_workers

BUDGET = 600  # iterations in one decision
ROWS_PER_THREAD = 4  # of a batch; fewer would not repay starting it
STANDSTILL = 1.0  # m/s; the widest range of speeds around 0 that asks a body to park
CLEARANCE = {"robust": 0.4, "paper": 0.0}  # m, in plans that are not refined


def _find_parking(game: Game) -> int:
    """Give the bit mask of the players whose target asks for a standstill."""
    speeds = (solo.goal_speeds for solo in maps_of(game).solos)
    return sum((low <= 0.0 <= high and high - low <= STANDSTILL) << i for i, (low, high) in enumerate(speeds))


class MPCPolicy:
    """Plans for everyone to the end of the episode, and applies its own agent's first control.

    From its observations and its own actions it estimates the state, the delay, drift, the model's error
    and the noise. It plans from where the bodies will be when its action lands, with margins that follow
    from the noise. docs/mpc.md explains how.

    Args:
        env: An environment, or its `Game`.
        agent: Whose actions to give; needed if the environment has several.
        method, preset, stop: As in `solve`.
        replan_every: Steps between solves, or None to solve once. In between it follows the plan's gains.
        max_iterations: In one decision; by default 600, or fewer for refined plans of several bodies.
        time_limit: Seconds for one decision. Results then depend on the machine.
        clearance: Metres to keep from failure where possible, besides the margin for the noise. A plan that
            has no such margin keeps 0.4 by default, or 0 with the preset "paper".
        search: Against an adversary, "global" to weigh whole manoeuvres of both sides, or "local" to follow
            one local solution. By default global, except with the preset "paper" or `replan_every=None`.
        model: A disturbance or its text, such as "delay:steps=2+mild", to be told the world instead of
            estimating it. "nominal" believes the game as it is, and follows the solver's plans unrefined.
        risk: The chance of breaking a margin at a step that plans aim to stay under; by default 0.001.
            With the preset "paper" or `stop="converged"`, plans are refined only if it is given.

    Attributes:
        workers: The most threads that share the rows of a batch, or None for one for each core. No action
            depends on it.
    """

    workers: int | None = None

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
        model: DisturbanceLike | None = None,
        risk: float | None = None,
    ) -> None:
        self.game, self.agent = find_role(env, agent)
        budget = BUDGET if max_iterations is None else max_iterations
        spare = CLEARANCE.get(str(preset), 0.0) if clearance is None else clearance
        self._settings = check_settings(method, preset, stop, budget, time_limit, spare)
        if replan_every is not None:
            replan_every = checks.whole_number("replan_every", replan_every, 1, MAX_HORIZON)
        self._replan_every = replan_every
        self._contest = choose_contest(search, self._settings, self.game, replan_every)
        self._model, self._wishes, self._is_frugal = model, None, max_iterations is None
        if risk is not None or not (model == NOMINAL or preset == "paper" or stop == "converged"):
            kept = 0.0 if clearance is None else self._settings.clearance
            wishes = make_preferences(RISK if risk is None else risk, kept, self._settings.stop == "safe")
            self._wishes = wishes._replace(is_cut=True, parking=_find_parking(self.game))
        Belief(self.game, self.agent, model)  # so that a mistake in the model is refused now
        self._controls = self.game.action_controls(self.agent)
        self._episodes: list[Replanner] = []  # one for each row of a batch

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_contest": LocalContest, "_model": NOMINAL, "_wishes": None} | state)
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
        for row, (now, restart) in enumerate(rows):
            if restart or not self._episodes[row].continues(now):
                self._episodes[row] = self._new_episode()
        situations = [now for now, _ in rows]
        if (threads := self._count_threads(len(rows))) > 1:
            with ThreadPoolExecutor(threads) as pool:
                controls = list(pool.map(Replanner.control, self._episodes, situations))
        else:
            controls = list(map(Replanner.control, self._episodes, situations))
        joint = np.reshape(controls, (len(rows), self.game.control_size))
        actions = (joint / self.game.control_scale)[:, self._controls].astype(np.float32, order="C")
        return actions if np.ndim(observation) == 2 else actions[0], None

    def _count_threads(self, rows: int) -> int:
        """A lone body's decision is half Python, so threads would only wait for each other."""
        if rows < 2 * ROWS_PER_THREAD or len(self.game.players) == 1:
            return 1
        return min(check_workers("workers", self.workers), rows // ROWS_PER_THREAD)

    def _new_episode(self) -> Replanner:
        belief = Belief(self.game, self.agent, self._model, shared_plan=True)
        tube = None if self._wishes is None else Tube(self._wishes, self._is_frugal)
        player = self.game.index(self.agent)
        return Replanner(belief, player, self._settings, self._replan_every, self._contest(), tube)
