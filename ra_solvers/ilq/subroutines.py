"""The paper's two LQ subroutines: pinch-point (Algorithm 2) and time-consistent (Algorithm 3).

Both solve an LQ game in the deviations from the current trajectory. They differ only in the steps at which a
player's margins enter its cost.
"""

from __future__ import annotations

from typing import Any

from ra_solvers.games.compiled.dynamics import linearize, owner
from ra_solvers.games.compiled.tables import Tables
from ra_solvers.ilq import lq_game
from ra_solvers.ilq.objective import find_critical_times, keep_only_pinch_point
from ra_solvers.ilq.planning_margins import clearance_at
from ra_solvers.ilq.problem import Problem, Work
from ra_solvers.ilq.quadratize import reset_cost_to_go
from ra_solvers.ilq.unrolling import for_one_car_too
from ra_solvers.kernels.jit import compiled, inlined
from ra_solvers.kernels.simd import clear_row


@inlined
def pinch_point(game: Tables, problem: Problem, attempt: Any, work: Work, player: int) -> None:
    """Algorithm 2: a player's cost is its margin at the one step that sets J_0, and nothing afterwards."""
    find_critical_times(game, problem, attempt, work, player)
    keep_only_pinch_point(problem.task, attempt, work, player)


@inlined
def time_consistent(game: Tables, problem: Problem, attempt: Any, work: Work, player: int) -> None:
    """Algorithm 3: a player's cost is its margin at every step at which one sets J_t."""
    find_critical_times(game, problem, attempt, work, player)


@compiled
def approximate(game: Tables, problem: Problem, attempt: Any, work: Work) -> None:
    """Choose the margins that make up each player's cost: the first loop of both algorithms."""
    for player in range(len(game.bodies)):
        if problem.task.fixed >> player & 1:
            continue
        if problem.consistent:
            time_consistent(game, problem, attempt, work, player)
        else:
            pinch_point(game, problem, attempt, work, player)


@for_one_car_too
def solve_lq_game(game: Tables, work: Work, problem: Problem, attempt: Any) -> None:
    """Fill `work.laws` by the coupled Riccati recursion, with a reset at each critical time.

    This is the second loop of Algorithm 3. It is Algorithm 2's SolveLQGame too: the cost-to-go after a pinch
    point is zero, so to reset it there is to add to it.
    """
    task, stage, at = problem.task, work.stage, work.at
    open_loop = attempt.open_loop and len(game.bodies) > 1 and _each_steers_itself(game)
    lq_game.begin(stage)
    for t in range(task.horizon, -1, -1):
        if t < task.horizon:
            linearize(game, at.states[t], work.controls[t], at.trig[t], task.stopped, stage.AB, work.vectors)
            _write_conditions(game, problem, attempt, work, t)
            lq_game.solve_conditions(stage, work.laws[t])
        for player in range(len(game.bodies)):
            if task.fixed >> player & 1 or t == 0:
                continue
            critical, body = work.critical[player, t], game.bodies[player]
            first, stop = (body.state, body.state + body.states) if open_loop else (0, len(game.trust))
            if t < task.horizon and critical[0].keep * critical[1].keep > 0.0:
                if open_loop:
                    lq_game.propagate_open_loop(stage, work.laws[t], player, first, stop)
                else:
                    lq_game.propagate(stage, work.laws[t], player)
            for side in range(2):  # the target first, since the failure margin is the outer term of J_t
                if critical[side].keep < 1.0:
                    clearance = clearance_at(problem.clearance, t)
                    reset_cost_to_go(game, attempt, clearance, work, t, player, side, range(first, stop))


@inlined
def _each_steers_itself(game: Tables) -> bool:
    handovers = 0
    for j in range(len(game.controls)):
        handovers += game.controls[j].receiver != game.controls[j].body
    return handovers == 0


@inlined
def _write_conditions(game: Tables, problem: Problem, attempt: Any, work: Work, t: int) -> None:
    """Say what determines each control at step t: its owner's optimum, its limit, or a given strategy."""
    task, stage, n = problem.task, work.stage, len(game.trust)
    for j in range(len(game.controls)):
        control, u = game.controls[j], work.controls[t, j]
        player = stage.owners[j] = owner(control, task.step + t)
        unit = 1.0 if attempt.as_printed else 1.0 / control.scale
        stage.R[j], stage.r[j] = unit * (attempt.damping + attempt.effort), unit * attempt.effort * u
        fixed = task.fixed >> player & 1 or task.stopped >> control.body & 1
        saturated = abs(u) >= control.limit
        if not fixed:
            lq_game.write_condition(stage, j)
        if fixed or (saturated and u * stage.system[j, n] < 0.0):  # at its limit and pushing outward
            clear_row(stage.system, j)
            stage.system[j, n + 1 + j] = 1.0
            if fixed and not saturated:
                for k in range(n):
                    stage.system[j, k] = problem.given.gains[t, j, k]
