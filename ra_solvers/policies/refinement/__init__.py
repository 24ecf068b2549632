"""Moves a plan to where each margin is kept at a chosen risk, and makes it as slow and smooth as that allows.

The game's solver decides which way each body goes, and who goes first. This only descends from there, on the
dynamics and the noise of a belief. It is the same for both methods; the stopping rule says whether what
follows the target counts.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

from ra_solvers.checks import Floats
from ra_solvers.games.game import Game
from ra_solvers.games.situation import Situation
from ra_solvers.ilq.problem import Strategy
from ra_solvers.policies.belief import Belief
from ra_solvers.policies.refinement import loop
from ra_solvers.policies.refinement.problem import RISK, Preferences, Work, make_preferences, make_work
from ra_solvers.solving import engine
from ra_solvers.solving.engine import Task
from ra_solvers.solving.plan import Plan, Status

__all__ = ["RISK", "Preferences", "Refined", "find_missing", "make_preferences", "refine"]


class Refined(NamedTuple):
    """A refined plan. Its status is by the exact margins, along the trajectory that the belief predicts."""

    plan: Plan
    cost: float
    sigmas: float  # the fewest standard deviations that it keeps from any failure


def refine(
    game: Game,
    belief: Belief,
    now: Situation,
    task: Task,
    given: Strategy,
    wishes: Preferences,
    budget: int,
    coasting: int,
) -> Refined | None:
    """Refine a strategy for at most `budget` iterations. Give None if it diverges.

    Args:
        game: The belief's, or one derived from it.
        coasting: The bit mask of the players who do not share the plan, and so do not track it.
    """
    (iterations, converged, safe, missing, cost, worst), strategy, values = _descend(
        game, belief, now, task, given, wishes, budget, coasting
    )
    if iterations < 0:
        return None
    reached = tuple(value <= 0.0 for value in values[0].tolist())
    plan = Plan(
        states=strategy.states,
        controls=strategy.controls[:-1],
        gains=strategy.gains[:-1],
        values_to_go=values,
        status=Status.NO_SOLUTION if missing else Status.SUCCESS,
        iterations=iterations,
        converged=converged,
        reached=reached,
        safe=tuple(bool(safe >> player & 1) for player in range(len(reached))),
        step=task.step,
    )
    return Refined(plan, cost, -worst)


def find_missing(
    game: Game, belief: Belief, now: Situation, task: Task, given: Strategy, wishes: Preferences
) -> int:
    """Give the bit mask of the awaited players whose goal a strategy misses, by the exact margins."""
    return int(_descend(game, belief, now, task, given, wishes, loop.ONLY_ROLL_OUT, 0)[0][3])


@functools.lru_cache(maxsize=16)
def _pool(*sizes: Any) -> list[Work]:
    return []


def _descend(
    game: Game,
    belief: Belief,
    now: Situation,
    task: Task,
    given: Strategy,
    wishes: Preferences,
    budget: int,
    coasting: int,
) -> tuple[tuple[Any, ...], Strategy, Floats]:
    """Call the kernel on a copy of the strategy, which may be shorter than the task."""
    tables, rows, memory = game.tables, task.horizon + 1, belief.memory
    strategy, values, _ = engine.allocate(game, rows, 0)
    steps = min(len(given.controls), task.horizon)
    for room, part in zip(strategy, given, strict=True):
        room[:steps] = part[:steps]
    idle = _pool(tables.bodies.tobytes(), *map(len, tables[1:]))
    try:
        work = idle.pop()
    except IndexError:
        work = make_work(tables, rows)
    if len(work.controls) < rows:
        work = make_work(tables, rows)
    outcome = loop.descend(
        tables,
        task,
        now.state,
        wishes,
        memory.model,
        memory.covariance,
        coasting,
        budget,
        work,
        strategy,
        values,
    )
    outcome = *outcome, float(work.worst[0])
    idle.append(work)
    return outcome, strategy, values
