"""Tube MPC with chance constraints: a reference plan that keeps its margins, and feedback that tracks it.

Planning afresh from every noisy state would spend the controls' whole range on each error, and leave none
for the next. So the reference goes on from where it was, and restarts from the estimate only for a body that
has lost it. The covariance that sets the margins is then that of the feedback which is really applied.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.situation import Situation
from ra_solvers.policies.refinement import Preferences, find_missing, refine
from ra_solvers.solving import engine
from ra_solvers.solving.engine import Task
from ra_solvers.solving.plan import Plan, Status

if TYPE_CHECKING:
    from ra_solvers.policies.replanning import Replanner

NEW, KEPT = 15, 3  # iterations of refinement for a new plan, and for that of the last decision
ON_PLAN = 1e-3  # a state no farther than this from the plan, in any entry, has not been disturbed
LOST = 0.8  # m from its reference at which a body takes a new one
NEAR_MISS = 0.5  # m; a safe plan that misses a target by less is worth more than giving the target up
ALTERNATIVES = 8  # first guesses to try in an episode, one a decision, while the plan's cost is high
HIGH_COST, BETTER = 300.0, 0.97  # that cost, and the share of it that an alternative must get under


class Tube:
    """The reference plan of one `Replanner`."""

    def __init__(self, wishes: Preferences) -> None:
        self.wishes = wishes
        self._cost = 0.0  # of the plan refined last
        self._last: tuple[Plan, int, int] | None = None  # the plan given, and who was stopped and fixed in it
        self._alternatives = 0

    def replan(self, planner: Replanner, now: Situation, task: Task) -> Plan:
        """Improve the planner's last plan, or else take a new one from the solver."""
        plan, last = planner.plan, self._last
        if plan is None or (plan.status != Status.SUCCESS and not _is_near_miss(plan, task)):
            plan = self._solve(planner, now, task, plan)
        elif last == (plan, task.stopped, task.fixed) and plan.converged and _is_on(plan, now):
            plan = _rest(plan, now.step)
        else:
            is_ours = last is not None and last[0] is plan and now.step <= plan.step + plan.horizon
            tracks = is_ours and planner.belief.disturbed
            plan = self._improve(planner, now, task, plan, task.fixed if tracks else planner.game.everyone)
        self._last = plan, task.stopped, task.fixed
        return plan

    def _improve(self, planner: Replanner, now: Situation, task: Task, plan: Plan, lost: int) -> Plan:
        """Refine the reference, then check that tracking it from the estimate meets every goal."""
        reference = plan.states[min(now.step - plan.step, plan.horizon)]
        errors = (now.state - reference).tolist()
        for body, entries in enumerate(planner.game.state_slices):
            lost |= (errors[entries.start] ** 2 + errors[entries.start + 1] ** 2 > LOST**2) << body
        start = _anchor(planner, now, reference, lost)
        plan = self._refine(planner, start, task, plan, KEPT)
        if plan.status == Status.SUCCESS and self._cost > HIGH_COST and self._alternatives < ALTERNATIVES:
            plan = self._try_alternative(planner, start, task, plan)
        # If those who miss cannot do better alone, the others must see where they really are.
        for others in (0, planner.game.everyone):
            missing = find_missing(planner.belief, now, task, planner.strategy(plan, now), self.wishes)
            if not missing and plan.status == Status.SUCCESS:
                return plan
            lost |= missing | others
            plan = self._refine(planner, _anchor(planner, now, reference, lost), task, plan, NEW)
        if plan.status == Status.SUCCESS:
            return plan
        found = self._solve(planner, now, task, plan)
        return plan if found.status != Status.SUCCESS and _is_near_miss(plan, task) else found

    def _try_alternative(self, planner: Replanner, now: Situation, task: Task, plan: Plan) -> Plan:
        """Solve from the next first guess, which may pass on the other side or in another order."""
        self._alternatives += 1
        cost, options = self._cost, planner.options(task, None, planner.settings.stop)
        attempts = options.attempts[self._alternatives % len(options.attempts) :][:1]
        options = options._replace(
            attempts=attempts, probes=options.probes[:0], clearance=self.wishes.clearance
        )
        other, score = planner.solve(now, task, plan, options)
        if score < 0.0:
            other = self._refine(planner, now, task, other, NEW)
            if other.status == Status.SUCCESS and self._cost < BETTER * cost:
                return other
        return plan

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
