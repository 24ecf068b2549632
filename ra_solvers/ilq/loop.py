"""Algorithm 1: roll out, solve an LQ game, step; from each attempt's first guess until one succeeds."""

from __future__ import annotations

import math
from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.margins import combine, measure
from ra_solvers.games.compiled.tables import FAILURE, TARGET, Records, Tables
from ra_solvers.ilq import data
from ra_solvers.ilq.data import Options, Strategy, Work
from ra_solvers.ilq.objective import score, values_to_go
from ra_solvers.ilq.sizes import for_one_car_too
from ra_solvers.ilq.step import begin, restore, save, take_step
from ra_solvers.ilq.subroutine import solve_lq_game
from ra_solvers.kernels.foreign import call_clock
from ra_solvers.kernels.jit import inlined, kernel

SETTLED = 2e-3  # a step under this share of the models' trust region (1 cm) has converged
PROGRESS = 0.02  # relative gain that renews an attempt's patience
CAUTION, RELIEF = 10.0, 0.7  # factors on the damping after a step that was refused, and one that was taken
MAX_DAMPING = 1e4
CURRENT, BEST = range(2)  # rows of `Work.attempts`
RUNNING = -1


@inlined
def _measure(game: Tables, task: Any, work: Work) -> None:
    measure(game, work.at, task.horizon + 1)
    combine(game, work.at, task.horizon + 1, True, work.weighted)


@inlined
def _spent(options: Options, outcome: Any, deadline: float) -> int:
    """Return the status of the budget that has run out, or RUNNING."""
    if outcome.iterations >= options.max_iterations:
        return data.ITERATION_LIMIT
    if options.clock != 0 and call_clock(options.clock) >= deadline:
        return data.TIME_LIMIT
    return RUNNING


@inlined
def _attempt(
    game: Tables,
    task: Any,
    options: Options,
    index: int,
    deadline: float,
    given: Strategy,
    work: Work,
    outcome: Any,
) -> int:
    """Iterate from one guess, keeping the best trajectory so far in `work.best`; return why it ended."""
    work.attempts[CURRENT] = options.attempts[index]
    attempt = work.attempts[CURRENT]
    if not begin(game, work, task, options, attempt.guess, given):
        return data.NUMERICAL_FAILURE
    moved, record, waited, iteration, best_is_mine = math.inf, math.inf, 0, 0, False
    while True:
        _measure(game, task, work)
        rank, missing = score(game, task, options, work)
        waited += 1
        if missing < record - PROGRESS * abs(missing):
            record, waited = missing, 0
        ended = _spent(options, outcome, deadline)
        if rank == -1.0 and options.stop < data.CONVERGED:
            ended = data.SUCCESS
        elif moved < SETTLED or waited > attempt.patience or iteration >= attempt.iterations:
            ended = data.NO_SOLUTION
        # To converge is to end on the last iterate: the best would be one where an opponent slipped.
        if options.stop == data.CONVERGED:
            wanted = best_is_mine or outcome.score == math.inf or (ended != RUNNING and rank < outcome.score)
        else:
            wanted = rank < outcome.score
        if wanted:
            save(game, work, task, work.best)
            work.attempts[BEST] = attempt
            outcome.score, outcome.converged, best_is_mine = rank, moved < SETTLED, True
        if ended != RUNNING:
            return ended
        solve_lq_game(game, task, options, attempt, given, work)
        moved = take_step(game, work, task, given, attempt.radius)
        iteration += 1
        outcome.iterations += 1
        if moved >= 0.0:
            attempt.radius *= attempt.shrink
            attempt.temperature = max(attempt.temperature * attempt.cooling, attempt.coldest)
            attempt.damping = max(attempt.damping * RELIEF, options.attempts[index].damping)
        elif attempt.damping < MAX_DAMPING:
            attempt.damping, moved = attempt.damping * CAUTION, math.inf
        else:
            return data.NUMERICAL_FAILURE


@inlined
def _stand_still(game: Tables, task: Any, work: Work) -> None:
    """Make the best trajectory one that never leaves the first state, for when none was finite."""
    n = len(game.trust)
    for t in range(task.horizon + 1):
        for k in range(work.best.shape[1]):
            work.best[t, k] = work.at.states[0, k] if k < n else 0.0


@for_one_car_too
def _write_plan(game: Tables, work: Work, task: Any, plan: Strategy, values: Floats, outcome: Any) -> None:
    """Copy out the current trajectory and gains, and give the verdict of the exact margins."""
    n, margins = len(game.trust), work.at.margins
    for t in range(task.horizon + 1):
        for k in range(n):
            plan.states[t, k] = work.at.states[t, k]
    for t in range(task.horizon):
        for j in range(len(game.controls)):
            plan.controls[t, j] = work.controls[t, j]
            for k in range(n):
                gain = work.laws[t, n + 1 + j, k]
                plan.gains[t, j, k] = gain if math.isfinite(gain) else 0.0
    outcome.reached = outcome.safe = 0
    for player in range(len(game.bodies)):
        values_to_go(margins[player, TARGET], margins[player, FAILURE], task.horizon, values[:, player])
        safe = True
        for t in range(task.horizon + 1):
            safe &= margins[player, FAILURE, t] <= 0.0
        outcome.reached |= (values[0, player] <= 0.0) << player
        outcome.safe |= safe << player


@inlined
def _is_success(task: Any, options: Options, outcome: Any) -> bool:
    must_reach = task.awaited & ~task.avoiding
    must_be_safe = task.awaited if options.stop == data.SAFE else task.awaited & task.avoiding
    accepted = outcome.reached & must_reach == must_reach and outcome.safe & must_be_safe == must_be_safe
    return accepted and outcome.score < math.inf and (outcome.converged or options.stop != data.CONVERGED)


@kernel("the solver")
def solve_tasks(
    game: Tables,
    tasks: Records,
    starts: Floats,
    options: Options,
    work: Work,
    strategies: Strategy,
    values: Floats,
    outcomes: Records,
) -> None:
    """Solve each task from its start, filling its rows of `strategies` and of `values`, shape (rows, N)."""
    for i in range(len(tasks)):
        task, outcome, row = tasks[i], outcomes[i], tasks[i].row
        given = Strategy(strategies.states[row:], strategies.controls[row:], strategies.gains[row:])
        deadline = call_clock(options.clock) + options.time_limit if options.clock != 0 else math.inf
        for k in range(len(game.trust)):
            work.at.states[0, k] = starts[i, k]
        for t in range(task.horizon + 1):
            work.at.steps[t], work.at.stopped[t] = task.step + t, task.stopped
        outcome.score, outcome.iterations, outcome.converged = math.inf, 0, False
        outcome.status, ended, work.attempts[BEST] = data.NUMERICAL_FAILURE, RUNNING, options.attempts[0]
        for a in range(len(options.attempts)):
            ended = _attempt(game, task, options, a, deadline, given, work, outcome)
            if ended != data.NUMERICAL_FAILURE:
                outcome.status = data.NO_SOLUTION if ended == data.SUCCESS else ended
            out_of_budget = ended == data.ITERATION_LIMIT or ended == data.TIME_LIMIT
            if out_of_budget or (outcome.score < 0.0 and options.stop != data.OPTIMUM):
                break
        if outcome.score == math.inf:
            _stand_still(game, task, work)
        if ended != data.SUCCESS:
            restore(game, task, work, work.best)
            _measure(game, task, work)
        solve_lq_game(game, task, options, work.attempts[BEST], given, work)  # for the plan's gains
        _write_plan(game, work, task, given, values[row:], outcome)
        if _is_success(task, options, outcome):
            outcome.status = data.SUCCESS
