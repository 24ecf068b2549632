"""Tube MPC with chance constraints: a reference plan that keeps its margins, and feedback that tracks it.

Planning afresh from every noisy state would spend the controls' whole range on each error, and leave none
for the next. So the reference goes on from where it was, and restarts from the estimate only for a body that
has lost it. The covariance that sets the margins is then that of the feedback which is really applied.
"""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.situation import Situation
from ra_solvers.policies.pacing import PACES, change_pace
from ra_solvers.policies.refinement import Preferences, find_missing, refine
from ra_solvers.policies.tightening import limit_lookahead
from ra_solvers.solving import engine
from ra_solvers.solving.engine import Task
from ra_solvers.solving.plan import Plan, Status

if TYPE_CHECKING:
    from ra_solvers.policies.replanning import Replanner

NEW, KEPT = 15, 3  # iterations of refinement for a new plan, and for that of the last decision
FIRST_BUDGET, BUDGET = 400, 60  # of all iterations, in a frugal first decision and in each later one
ON_PLAN = 1e-3  # a state no farther than this from the plan, in any entry, has not been disturbed
LOST = 0.4  # m from its reference at which a body takes a new one
LOOKAHEAD = 1.5  # s; a later collision with a body that is only predicted is a risk, but no reason to give up
NEAR_MISS = 0.5  # m; a safe plan that misses a target by less is worth more than giving the target up
# While a plan's cost is high, each decision tries one alternative: another pace, if some player does as it
# likes, or else another of the solver's first guesses, so many in an episode.
GUESSES = 6
MAX_GUESSING = 6  # bodies; with more, a solve from a new guess would outlast a step
HIGH_COST, BETTER = 300.0, 0.97  # that cost, and the share of it that an alternative must get under


class Tube:
    """The reference plan of one `Replanner`.

    Args:
        is_frugal: Spend fewer iterations in a game of several bodies, where each takes longer.
    """

    def __init__(self, wishes: Preferences, is_frugal: bool) -> None:
        self.wishes, self.is_frugal = wishes, is_frugal
        self._cost = 0.0  # of the plan refined last
        self._last: tuple[Plan, int, int, int] | None = None  # the plan given; who was stopped, fixed, parked
        self._guesses = self._paces = 0  # how many of each have been tried
        self._holds = False  # the last plan met every goal, but for collisions beyond the lookahead

    def replan(self, planner: Replanner, now: Situation, task: Task) -> Plan:
        """Improve the planner's last plan, or else take a new one from the solver."""
        plan, last = planner.plan, self._last
        roles = task.stopped, task.fixed, task.avoiding & self.wishes.parking
        if self.is_frugal and len(planner.game.players) > 1:
            planner.budget = min(
                planner.budget, planner.iterations + (FIRST_BUDGET if plan is None else BUDGET)
            )
        if plan is None or not (self._holds or plan.status == Status.SUCCESS or _is_near_miss(plan, task)):
            plan = self._solve(planner, now, task, plan)
        elif last == (plan, *roles) and plan.converged and _is_on(plan, now):
            plan = _rest(plan, now.step)
        else:
            is_ours = last is not None and last[0] is plan and now.step <= plan.step + plan.horizon
            tracks = is_ours and planner.belief.disturbed
            plan = self._improve(planner, now, task, plan, task.fixed if tracks else planner.game.everyone)
        self._last = plan, *roles
        return plan

    def _improve(self, planner: Replanner, now: Situation, task: Task, plan: Plan, lost: int) -> Plan:
        """Refine the reference, then check that tracking it from the estimate meets every goal."""
        reference = plan.states[min(now.step - plan.step, plan.horizon)]
        errors = (now.state - reference).tolist()
        for body, entries in enumerate(planner.game.state_slices):
            lost |= (errors[entries.start] ** 2 + errors[entries.start + 1] ** 2 > LOST**2) << body
        start = _anchor(planner, now, reference, lost)
        plan = self._refine(planner, start, task, plan, KEPT)
        predicted = planner.coasting & ~task.stopped
        if self._cost > HIGH_COST:
            plan = self._try_alternative(planner, start, task, plan, predicted)
        near = limit_lookahead(planner.game, predicted, now.step + round(LOOKAHEAD / planner.game.dt))
        # If those who miss cannot do better alone, the others must see where they really are.
        for others in (0, planner.game.everyone, None):
            missing = find_missing(near, planner.belief, now, task, planner.strategy(plan, now), self.wishes)
            self._holds = bool(not missing and (predicted or plan.status == Status.SUCCESS))
            if self._holds or others is None:
                break
            lost |= missing | others
            plan = self._refine(planner, _anchor(planner, now, reference, lost), task, plan, NEW)
        if self._holds or plan.status == Status.SUCCESS:
            return plan
        found = self._solve(planner, now, task, plan)
        return plan if found.status != Status.SUCCESS and _is_near_miss(plan, task) else found

    def _try_alternative(
        self, planner: Replanner, now: Situation, task: Task, plan: Plan, predicted: int
    ) -> Plan:
        """Refine one other plan, which may pass on the other side or in another order; keep the cheaper."""
        cost, other = self._cost, None
        if predicted:
            other = self._at_next_pace(planner, now, task, plan)
        elif self._guesses < GUESSES and plan.status == Status.SUCCESS and len(plan.safe) <= MAX_GUESSING:
            other = self._from_next_guess(planner, now, task, plan)
        if other is None:
            return plan
        other = self._refine(planner, now, task, other, NEW)
        return other if (predicted or other.status == Status.SUCCESS) and self._cost < BETTER * cost else plan

    def _at_next_pace(self, planner: Replanner, now: Situation, task: Task, plan: Plan) -> Plan:
        pace, self._paces = PACES[self._paces % len(PACES)], self._paces + 1
        paced = change_pace(planner.game, planner.strategy(plan, now), task.awaited, pace)
        return dataclasses.replace(plan, **paced._asdict(), step=now.step)

    def _from_next_guess(self, planner: Replanner, now: Situation, task: Task, plan: Plan) -> Plan | None:
        self._guesses += 1
        options = planner.options(task, None, planner.settings.stop)
        attempts = options.attempts[self._guesses % len(options.attempts) :][:1]
        options = options._replace(
            attempts=attempts, probes=options.probes[:0], clearance=self.wishes.clearance
        )
        other, score = planner.solve(now, task, plan, options)
        return other if score < 0.0 else None

    def _solve(self, planner: Replanner, now: Situation, task: Task, start: Plan | None) -> Plan:
        """Ask the game's solver, and refine its plan for the goals that it meets."""
        found = planner.reach_or_stay_safe(now, task, start, self.wishes.clearance)
        late = task.awaited & ~task.avoiding & ~sum(flag << i for i, flag in enumerate(found.reached))
        met = task._replace(horizon=found.horizon, avoiding=task.avoiding | late)
        is_new = start is None or found.status == Status.SUCCESS
        plan = self._refine(planner, now, met, found, NEW if is_new else KEPT)
        return plan if met == task else dataclasses.replace(plan, status=found.status)

    def _refine(self, planner: Replanner, now: Situation, task: Task, plan: Plan, iterations: int) -> Plan:
        given, budget = planner.strategy(plan, now), min(iterations, planner.iterations_left())
        result = refine(planner.game, planner.belief, now, task, given, self.wishes, budget, planner.coasting)
        if result is None:
            self._cost = math.inf
            return dataclasses.replace(plan, status=Status.NUMERICAL_FAILURE)
        plan, self._cost, _ = result
        planner.iterations += plan.iterations
        return plan


def _anchor(planner: Replanner, now: Situation, reference: Floats, lost: int) -> Situation:
    """Put the bodies in a bit mask where they are estimated to be, and the rest on the reference."""
    state = reference.copy()
    for body, entries in enumerate(planner.game.state_slices):
        if lost >> body & 1:
            state[entries] = now.state[entries]
    return now._replace(state=state)


def _is_near_miss(plan: Plan, task: Task) -> bool:
    awaited = [i for i in range(len(plan.safe)) if task.awaited >> i & 1]
    close = all(plan.safe[i] and (task.avoiding >> i & 1 or plan.values[i] < NEAR_MISS) for i in awaited)
    return close and plan.step + plan.horizon == task.step + task.horizon


def _is_on(plan: Plan, now: Situation) -> bool:
    done = now.step - plan.step
    return done + now.steps_left == plan.horizon and np.abs(now.state - plan.states[done]).max() < ON_PLAN


def _rest(plan: Plan, step: int) -> Plan:
    """Drop the steps of a plan that have passed."""
    values = plan.values_to_go[step - plan.step :]
    return Plan(*engine.remainder(plan, step), values, plan.status, 0, True, plan.reached, plan.safe, step)
