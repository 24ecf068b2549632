"""One agent's planning through one episode: when to solve, for whom, and what to do when that fails.

The problem is stated alike for every agent, so agents who see the same state make the same joint plan.
"""

from __future__ import annotations

import dataclasses
import math
import time

import numpy as np

from ra_solvers.checks import MAX_HORIZON, Floats
from ra_solvers.games.situation import Situation
from ra_solvers.ilq.problem import Strategy
from ra_solvers.policies.adversarial import GlobalContest, LocalContest
from ra_solvers.policies.belief import Belief
from ra_solvers.policies.tightening import keep_bounds
from ra_solvers.policies.tube import Tube
from ra_solvers.solving import engine
from ra_solvers.solving.engine import Task
from ra_solvers.solving.options import SAFE, Options
from ra_solvers.solving.plan import Plan
from ra_solvers.solving.presets import ESCAPES, Given
from ra_solvers.solving.routes.attempts import solve_one
from ra_solvers.solving.settings import Settings, awaited_players, make_options

GOAL_SHARE = 0.75  # of a decision's budget; the rest is kept for finding a safe plan
LAST_RESORT = 6  # steps to stay safe for, when no plan is safe to the end
MAX_PAUSE = 8  # steps between searches from new guesses while the goal stays out of reach


def _bits(flags: tuple[bool, ...]) -> int:
    return sum(flag << player for player, flag in enumerate(flags))


class Replanner:
    """The memory of an `MPCPolicy` during one episode.

    Args:
        contest: Plans while there is an adversary.
        tube: Refines the solver's plans; without one they are followed as they are.
    """

    def __init__(
        self,
        belief: Belief,
        player: int,
        settings: Settings,
        replan_every: int | None,
        contest: LocalContest | GlobalContest,
        tube: Tube | None,
    ) -> None:
        game = self.game = belief.game
        self.belief, self.player, self.settings, self.replan_every = belief, player, settings, replan_every
        self.contest, self.tube = contest, tube
        self.plan: Plan | None = None
        self.iterations = 0  # of the last decision
        self.budget = settings.max_iterations  # of this one
        self.side = game.adversaries if game.adversaries >> player & 1 else game.everyone & ~game.adversaries
        self.last: tuple[Situation, Floats] | None = None  # as observed, and the joint control planned then
        self._began = 0.0
        self._pause = self._next_search = 0

    @property
    def coasting(self) -> int:
        """The bit mask of the players who are predicted to go on as they are."""
        return self.belief.deviating | self.contest.coasting

    def continues(self, now: Situation) -> bool:
        """Tell whether a situation can belong to the episode seen so far."""
        return self.last is None or now.follows(self.last[0])

    def control(self, observed: Situation) -> Floats:
        """Decide, and return the joint control that the plan gives for the step at which it will land."""
        game, self.iterations, self._began = self.game, 0, time.perf_counter()
        if self.last is not None and observed.step == self.last[0].step:
            return self.last[1]
        self.budget = self.settings.max_iterations
        now, control = self.belief.update(observed), np.zeros(game.control_size)
        if self.plan is not None and now.step < self.plan.step:  # the delay is shorter than it seemed
            self.plan = dataclasses.replace(self.plan, step=now.step, converged=False)
        if now.steps_left and game.agents[self.player] not in now.stopped and self._has_a_say(now.step):
            if self._is_due(now.step):
                self._replan(now)
            if self.plan is not None and now.step < self.plan.step + self.plan.horizon:
                control = self.plan.control(now.step - self.plan.step, now.state)
                if self.tube is not None:
                    control = keep_bounds(game, now.state, control)
                control = np.minimum(np.maximum(control, -game.control_bound), game.control_bound)
        self.belief.record(control)
        self.last = observed, control
        return control

    def _has_a_say(self, step: int) -> bool:
        return not self.game.handovers or self.player in self.game.owners(step)

    def _is_due(self, step: int) -> bool:
        if self.plan is None or step - self.plan.step >= self.plan.horizon:
            return True
        return self.replan_every is not None and step - self.plan.step >= self.replan_every

    def _replan(self, now: Situation) -> None:
        game = self.game
        stopped, reached = game.mask(now.stopped), game.mask(now.reached)
        # Under the rule that ends at the target, those who have reached simply finish their last plan.
        fixed = stopped | self.belief.deviating | (reached if self.settings.stop == "reach" else 0)
        if fixed >> self.player & 1:
            return
        moving = game.everyone & ~fixed
        horizon = min(now.steps_left, MAX_HORIZON)
        task = Task(0, horizon, now.step, stopped, fixed, reached & moving, awaited_players(game, moving))
        if moving & game.adversaries not in (0, moving):
            self.plan = self.contest.replan(self, now, task)
        else:
            self.plan = self.plan_together(now, task)

    def plan_together(self, now: Situation, task: Task) -> Plan:
        """Plan, from the last plan on, when no adversary chooses a control."""
        if self.tube is None:
            return self.reach_or_stay_safe(now, task, self.plan)
        return self.tube.replan(self, now, task._replace(fixed=self.game.everyone & ~task.awaited))

    def reach_or_stay_safe(
        self, now: Situation, task: Task, last: Plan | None, clearance: float | None = None
    ) -> Plan:
        """Plan for the awaited players; give up the target of those who cannot reach it safely."""
        task = task._replace(fixed=self.game.everyone & ~task.awaited)
        stop = "reach" if task.awaited & self.game.adversaries else self.settings.stop
        options, search = self.options(task, last, stop), now.step >= self._next_search
        if clearance is not None:
            options = options._replace(clearance=clearance)
        if not search:
            options = options._replace(attempts=options.attempts[:2])
        best, score = self.solve(now, task, last, options)
        if score < 0.0:
            self._pause = self._next_search = 0
            return best
        if search:
            self._next_search = now.step + self._pause
            self._pause = min(2 * self._pause + 1, MAX_PAUSE)
        safe = _bits(best.safe)
        start = best if safe & task.awaited == task.awaited or last is None else last
        late = task.awaited & ~(_bits(best.reached) & safe) | task.avoiding
        options = options._replace(stop=SAFE, attempts=ESCAPES)
        for avoiding in dict.fromkeys((late, task.awaited)):
            plan, score = self.solve(now, task._replace(avoiding=avoiding), start, options, 0.6)
            if score < 0.0:
                return dataclasses.replace(plan, status=best.status)  # the goal itself was not met
        # The least deep failure may be an early one. Putting it off leaves room for luck.
        soon = task._replace(horizon=min(task.horizon, LAST_RESORT), avoiding=task.awaited)
        plan, score = self.solve(now, soon, best, options._replace(clearance=0.0), 1.0)
        return dataclasses.replace(plan, status=best.status) if score < 0.0 and plan.iterations else best

    def options(self, task: Task, start: Plan | None, stop: str, contested: bool = False) -> Options:
        """Give the solver's options for a task, under a stopping rule."""
        players = (self.game.everyone & ~task.fixed).bit_count()
        given = Given.NOTHING if start is None else Given.PLAN
        return make_options(self.settings._replace(stop=stop), players, contested, given)

    def solve(
        self, now: Situation, task: Task, start: Plan | None, options: Options, share: float = GOAL_SHARE
    ) -> tuple[Plan, float]:
        """Solve within a share of what is left of the budget."""
        options = options._replace(
            max_iterations=math.ceil(share * max(0, self.budget - self.iterations)),
            time_limit=share * (options.time_limit - (time.perf_counter() - self._began)),
        )
        given = None if start is None else self.strategy(start, now)
        plan, score = solve_one(self.game, now.state, task, options, given)
        self.iterations += plan.iterations
        return plan, score

    def iterations_left(self) -> int:
        """Give what is left of this decision's budget, which is nothing once its time is up."""
        is_late = time.perf_counter() - self._began > (self.settings.time_limit or math.inf)
        return 0 if is_late else max(0, self.budget - self.iterations)

    def strategy(self, plan: Plan, now: Situation) -> Strategy:
        """Give what is left of a plan, with the players who do not share it going on as they are."""
        given = engine.remainder(plan, max(now.step, plan.step))
        if not (coasting := self.coasting):
            return given
        steps = now.step + np.arange(len(given.controls))[:, None]
        theirs = coasting >> self.game.owners(steps) & 1 == 1  # type: ignore[arg-type]
        is_simple = self.tube is None or self.contest.coasting
        predicted = self.belief.coasting if is_simple else self.belief.predict_controls(len(theirs))
        controls = np.where(theirs, predicted, given.controls)
        return Strategy(given.states, controls, np.where(theirs[:, :, None], 0.0, given.gains))
