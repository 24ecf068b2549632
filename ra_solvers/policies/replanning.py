"""One agent's planning through one episode: when to solve, for whom, and what to do when that fails.

The problem is stated alike for every agent, so agents who see the same state make the same joint plan.
"""

from __future__ import annotations

import dataclasses
import math
import time

import numpy as np

from ra_solvers.checks import MAX_HORIZON, Floats
from ra_solvers.games.game import Game
from ra_solvers.games.situation import Situation
from ra_solvers.policies.adversarial import GlobalContest, LocalContest
from ra_solvers.policies.prediction import DeviationDetector
from ra_solvers.solving import engine
from ra_solvers.solving.engine import Task
from ra_solvers.solving.options import SAFE, Options
from ra_solvers.solving.plan import Plan
from ra_solvers.solving.presets import ESCAPES, Given
from ra_solvers.solving.settings import Settings, awaited_players, make_options

GOAL_SHARE = 0.75  # of a decision's budget; the rest is kept for finding a safe plan
LAST_RESORT = 6  # steps to stay safe for, when no plan is safe to the end
MAX_PAUSE = 8  # steps between searches from new guesses while the goal stays out of reach


def _bits(flags: tuple[bool, ...]) -> int:
    return sum(flag << player for player, flag in enumerate(flags))


class Replanner:
    """The memory of an `MPCPolicy` during one episode."""

    def __init__(self, game: Game, player: int, settings: Settings, replan_every: int | None) -> None:
        self.game = game
        self.player = player
        self.settings = settings
        self.replan_every = replan_every
        self.plan: Plan | None = None
        self.iterations = 0  # of the last decision
        self.side = game.adversaries if game.adversaries >> player & 1 else game.everyone & ~game.adversaries
        self._deviations = DeviationDetector(game, self.side & ~(1 << player))
        self.last: tuple[Situation, Floats] | None = None  # with the joint control planned for it
        self.contest: LocalContest | GlobalContest = LocalContest()
        self._began = 0.0
        self._pause = self._next_search = 0

    def continues(self, now: Situation) -> bool:
        """Tell whether a situation can belong to the episode seen so far."""
        return self.last is None or now.follows(self.last[0])

    def control(self, now: Situation) -> Floats:
        """Decide, and return the joint control that the plan gives for this step."""
        game, self.iterations, self._began = self.game, 0, time.perf_counter()
        if self.last is not None:
            last, planned = self.last
            if now.step == last.step:
                return planned
            if self._deviations.watched and self.replan_every and now.step == last.step + 1:
                self._deviations.observe(last.step, last.state, planned, now.state)
        control = np.zeros(game.control_size)
        if now.steps_left and game.agents[self.player] not in now.stopped and self._has_a_say(now.step):
            if self._is_due(now.step):
                self._replan(now)
            if self.plan is not None and now.step < self.plan.step + self.plan.horizon:
                control = self.plan.control(now.step - self.plan.step, now.state)
                control = np.minimum(np.maximum(control, -game.control_bound), game.control_bound)
        self.last = now, control
        return control

    def _has_a_say(self, step: int) -> bool:
        return not self.game.handovers or self.player in self.game.owners(step)

    def _is_due(self, step: int) -> bool:
        if self.plan is None or step - self.plan.step >= self.plan.horizon:
            return True
        return self.replan_every is not None and step - self.plan.step >= self.replan_every

    def _replan(self, now: Situation) -> None:
        game, settings = self.game, self.settings
        stopped, reached = game.mask(now.stopped), game.mask(now.reached)
        ends_at_target = settings.stop == "reach" or (
            settings.stop == "converged" and settings.method == "pp"
        )
        # Under a rule that ends at the target, those who have reached simply finish their last plan.
        fixed = stopped | self._deviations.mask | (reached if ends_at_target else 0)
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
        return self.reach_or_stay_safe(now, task, self.plan)

    def reach_or_stay_safe(self, now: Situation, task: Task, last: Plan | None) -> Plan:
        """Plan for the awaited players; give up the target of those who cannot reach it safely."""
        task = task._replace(fixed=self.game.everyone & ~task.awaited)
        stop = "reach" if task.awaited & self.game.adversaries else self.settings.stop
        options, search = self.options(task, last, stop), now.step >= self._next_search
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
            max_iterations=math.ceil(share * (self.settings.max_iterations - self.iterations)),
            time_limit=share * (options.time_limit - (time.perf_counter() - self._began)),
        )
        given = None if start is None else engine.remainder(start, now.step)
        coasting = self._deviations.mask | self.contest.coasting
        if given is not None and coasting:
            given = self._deviations.predict(given, now.step, coasting)
        plan, score = engine.solve_one(self.game, now.state, task, options, given)
        self.iterations += plan.iterations
        return plan, score
