"""The step rule: rolls strategies out, and keeps each new trajectory within a trust region of the last."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.dynamics import advance, orient, owner
from ra_solvers.games.compiled.margins import larger, smaller
from ra_solvers.games.compiled.tables import FAR, Tables
from ra_solvers.ilq.problem import Problem, Strategy, Work
from ra_solvers.ilq.unrolling import for_one_car_too
from ra_solvers.kernels.jit import compiled, inlined
from ra_solvers.kernels.simd import add_dot, entry

HALVINGS = 5
SLACK = 0.9  # share of the trust region aimed for, leaving room for what the linear prediction misses


@for_one_car_too
def save(game: Tables, work: Work, task: Any, copy: Floats) -> None:
    """Copy the current states and controls, side by side."""
    states, n = work.at.states, len(game.trust)
    for t in range(task.horizon + 1):
        for k in range(n):
            copy[t, k] = entry(states, t, k)
        for j in range(len(game.controls)):
            copy[t, n + j] = entry(work.controls, t, j)


@compiled
def restore(game: Tables, task: Any, work: Work, copy: Floats) -> None:
    """Make a saved trajectory current."""
    states, n = work.at.states, len(game.trust)
    for t in range(task.horizon + 1):
        for k in range(n):
            states[t, k] = entry(copy, t, k)
        for j in range(len(game.controls)):
            work.controls[t, j] = entry(copy, t, n + j)
        orient(game.bodies, states[t], work.at.trig[t])


@inlined
def follow(given: Strategy, states: Floats, t: int, j: int) -> float:
    """Return control j at step t of a strategy."""
    u = given.controls[t, j]
    for k in range(states.shape[1]):
        u -= given.gains[t, j, k] * (entry(states, t, k) - entry(given.states, t, k))
    return u


@inlined
def _apply(game: Tables, task: Any, work: Work, t: int) -> bool:
    """Limit the controls at step t and take that step; tell whether all is finite."""
    states, finite = work.at.states, True
    for j in range(len(game.controls)):
        control, u = game.controls[j], entry(work.controls, t, j)
        u = 0.0 if task.stopped >> control.body & 1 else u
        finite &= abs(u) < FAR
        work.controls[t, j] = larger(-control.limit, smaller(u, control.limit))
    advance(game, states[t], work.controls[t], work.at.trig[t], task.stopped, states[t + 1])
    orient(game.bodies, states[t + 1], work.at.trig[t + 1])
    for k in range(len(game.trust)):
        finite &= abs(entry(states, t + 1, k)) < FAR
    return finite


@for_one_car_too
def roll_out(game: Tables, work: Work, problem: Problem, strategy: Callable[..., float], search: Any) -> bool:
    """Roll out an initial strategy from the oriented first state; tell whether the result is finite."""
    for t in range(problem.task.horizon):
        for j in range(len(game.controls)):
            work.controls[t, j] = strategy(game, problem, work, search, t, j)
        if not _apply(game, problem.task, work, t):
            return False
    return True


@inlined
def _try_step(game: Tables, problem: Problem, work: Work, size: float, radius: float) -> bool:
    """Roll out `work.laws` around `work.previous`, with the share `size` of their step.

    Returns:
        Whether the result is finite and within the trust region.
    """
    task, given = problem.task, problem.given
    states, previous, deviation, n = work.at.states, work.previous, work.vectors, len(game.trust)
    for k in range(n):
        deviation[0, k] = 0.0
    for t in range(task.horizon):
        law = work.laws[t]
        for j in range(len(game.controls)):
            if task.fixed >> owner(game.controls[j], task.step + t) & 1:
                u = follow(given, states, t, j)
            else:
                u = entry(previous, t, n + j) - size * entry(law, n + 1 + j, n)
                u = -add_dot(-u, law, n + 1 + j, deviation, 0, n)
            work.controls[t, j] = u
        inside = _apply(game, task, work, t)
        for k in range(n):
            change = deviation[0, k] = entry(states, t + 1, k) - entry(previous, t + 1, k)
            inside &= abs(change) <= radius * game.trust[k]
        if not inside:
            return False
    return True


@inlined
def _predict(game: Tables, task: Any, work: Work) -> float:
    """Return the share of the trust region that the full step would use if the dynamics were linear."""
    deviations, n, used = work.vectors, len(game.trust), 0.0
    for k in range(n):
        deviations[0, k] = deviations[2, k] = 0.0
    for t in range(task.horizon):
        law, now = work.laws[t], t & 1
        for row in range(n):
            total = deviations[1 - now, row] = add_dot(entry(law, row, n), law, row, deviations, now, n)
            deviations[2, row] = larger(entry(deviations, 2, row), abs(total))
    for k in range(n):
        used = larger(used, deviations[2, k] / game.trust[k])
    return used


@for_one_car_too
def take_step(game: Tables, work: Work, problem: Problem, radius: float) -> float:
    """Move to the next trajectory, asking for no descent: in a game there is no one cost to descend.

    Args:
        radius: The size of the trust region, as a share of the models' own.

    Returns:
        About how far the trajectory moved, in the same unit, or -1 if it stayed: even a short step broke
        the region, so the feedback is too violent for the linearisation.
    """
    task = problem.task
    save(game, work, task, work.previous)
    full = _predict(game, task, work)
    size = smaller(1.0, SLACK * radius / full)
    for _ in range(HALVINGS):
        if size > 0.0 and _try_step(game, problem, work, size, radius):
            return size * full
        size *= 0.5
    restore(game, task, work, work.previous)
    return -1.0
