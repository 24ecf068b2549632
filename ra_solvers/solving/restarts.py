"""The search around Algorithm 1: it runs one attempt after another, and keeps the best trajectory.

Within an attempt it cools the smoothing, shrinks the trust region and adapts the damping.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.dynamics import orient, owner
from ra_solvers.games.compiled.tables import FAILURE, TARGET, Records, Tables, record
from ra_solvers.ilq.algorithm import iterate
from ra_solvers.ilq.objective import values_to_go
from ra_solvers.ilq.planning_margins import measure_margins
from ra_solvers.ilq.problem import ATTEMPT, Problem, Strategy, Work
from ra_solvers.ilq.step import follow, restore, save
from ra_solvers.ilq.subroutines import approximate, solve_lq_game
from ra_solvers.ilq.unrolling import for_one_car_too
from ra_solvers.kernels.foreign import call_clock
from ra_solvers.kernels.jit import inlined, kernel
from ra_solvers.solving.guesses import AIM, guess_control, take_aim
from ra_solvers.solving.options import (
    CONVERGED,
    ITERATION_LIMIT,
    NO_SOLUTION,
    NUMERICAL_FAILURE,
    OPTIMUM,
    SAFE,
    SUCCESS,
    TIME_LIMIT,
    Options,
)
from ra_solvers.solving.ranking import score

TOLERANCE = 2e-3  # a step under this share of the models' trust region (1 cm) has converged
LEAST_GAIN = 0.02  # relative gain that renews an attempt's patience
DAMPING_UP, DAMPING_DOWN = 10.0, 0.7  # factors after a step that was refused, and one that was taken
MAX_DAMPING = 1e4
CURRENT, BEST = range(2)  # rows of `Memory.attempts`
RUNNING = -1

# Of the attempt under way. `missing` is the least that was missing of its goal, `waited` iterations ago.
PROGRESS = record("index iteration waited holds_best ended", "missing deadline")


class Memory(NamedTuple):
    """What the search remembers between iterations. The arrays are reused between solves."""

    attempts: Records  # (2,) of ATTEMPT, as they stand at the current trajectory and at the best
    progress: Records  # (1,) of PROGRESS
    aims: Records  # (N,) of AIM
    best: Floats  # (C, n + m) states and controls


class Search(NamedTuple):
    """What Algorithm 1 passes back to `_first_guess` and `_should_stop`."""

    options: Options
    memory: Memory
    outcome: Any  # an OUTCOME record


def make_memory(game: Tables, work: Work) -> Memory:
    """Allocate the arrays for the horizons that `work` has room for."""
    records = np.zeros(2, ATTEMPT), np.zeros(1, PROGRESS), np.zeros(len(game.bodies), AIM)
    return Memory(*records, np.zeros_like(work.previous))


@inlined
def _first_guess(game: Tables, problem: Problem, work: Work, search: Search, t: int, j: int) -> float:
    task, guess = problem.task, search.memory.attempts[CURRENT].guess
    if guess < 0 or task.fixed >> owner(game.controls[j], task.step + t) & 1:
        return follow(problem.given, work.at.states, t, j)
    return guess_control(game, task, search.options.guesses[guess], search.memory.aims, work, t, j)


@inlined
def _anneal(attempt: Any, least_damping: float) -> None:
    attempt.radius *= attempt.shrink
    attempt.temperature = max(attempt.temperature * attempt.cooling, attempt.coldest)
    attempt.damping = max(attempt.damping * DAMPING_DOWN, least_damping)


@inlined
def _reason_to_stop(attempt: Any, search: Search, rank: float, converged: bool) -> int:
    options, progress = search.options, search.memory.progress[0]
    if rank == -1.0 and options.stop < CONVERGED:
        return SUCCESS
    if converged or progress.waited > attempt.patience or progress.iteration >= attempt.iterations:
        return NO_SOLUTION
    if search.outcome.iterations >= options.max_iterations:
        return ITERATION_LIMIT
    if options.clock != 0 and call_clock(options.clock) >= progress.deadline:
        return TIME_LIMIT
    return RUNNING


@inlined
def _should_stop(
    game: Tables, problem: Problem, attempt: Any, work: Work, search: Search, moved: float
) -> bool:
    """Adapt the attempt to its last step, keep its trajectory if it is the best, and tell whether to stop."""
    options, memory, outcome = search
    progress = memory.progress[0]
    if progress.ended == RUNNING:  # so a step has been tried
        progress.iteration += 1
        outcome.iterations += 1
        if moved >= 0.0:
            _anneal(attempt, options.attempts[progress.index].damping)
        elif attempt.damping < MAX_DAMPING:
            attempt.damping *= DAMPING_UP
        else:
            progress.ended = NUMERICAL_FAILURE
            return True
    rank, missing = score(game, problem, options.stop, work)
    progress.waited += 1
    if missing < progress.missing - LEAST_GAIN * abs(missing):
        progress.missing, progress.waited = missing, 0
    converged, is_best = 0.0 <= moved < TOLERANCE, rank < outcome.score
    progress.ended = _reason_to_stop(attempt, search, rank, converged)
    if (
        options.stop == CONVERGED
    ):  # it ends on the last iterate: the best would be one where an opponent slipped
        is_best = progress.holds_best or outcome.score == math.inf or (is_best and progress.ended != RUNNING)
    if is_best:
        save(game, work, problem.task, memory.best)
        memory.attempts[BEST] = attempt
        outcome.score, outcome.converged, progress.holds_best = rank, converged, True
    return progress.ended != RUNNING


@inlined
def _run_attempts(game: Tables, problem: Problem, work: Work, search: Search) -> None:
    """Run Algorithm 1 from each first guess, until one succeeds or the budget is spent."""
    options, memory, outcome = search
    attempt, progress = memory.attempts[CURRENT], memory.progress[0]
    progress.deadline = call_clock(options.clock) + options.time_limit if options.clock != 0 else math.inf
    outcome.status, outcome.score, outcome.iterations, outcome.converged = (
        NUMERICAL_FAILURE,
        math.inf,
        0,
        False,
    )
    memory.attempts[BEST] = options.attempts[0]
    for index in range(len(options.attempts)):
        memory.attempts[CURRENT] = options.attempts[index]
        progress.iteration = progress.waited = progress.holds_best = 0
        progress.index, progress.missing, progress.ended = index, math.inf, NUMERICAL_FAILURE
        if attempt.guess >= 0:
            take_aim(game, problem.task, options.guesses[attempt.guess], memory.aims, work)
        iterate(game, problem, attempt, work, _first_guess, _should_stop, search)
        if progress.ended != NUMERICAL_FAILURE:
            outcome.status = NO_SOLUTION if progress.ended == SUCCESS else progress.ended
        out_of_budget = progress.ended == ITERATION_LIMIT or progress.ended == TIME_LIMIT
        if out_of_budget or (outcome.score < 0.0 and options.stop != OPTIMUM):
            return


@inlined
def _stand_still(game: Tables, task: Any, work: Work, best: Floats) -> None:
    """Make the best trajectory one that never leaves the first state, for when none was finite."""
    n = len(game.trust)
    for t in range(task.horizon + 1):
        for k in range(best.shape[1]):
            best[t, k] = work.at.states[0, k] if k < n else 0.0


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
    must_be_safe = task.awaited if options.stop == SAFE else task.awaited & task.avoiding
    accepted = outcome.reached & must_reach == must_reach and outcome.safe & must_be_safe == must_be_safe
    return accepted and outcome.score < math.inf and (outcome.converged or options.stop != CONVERGED)


@kernel("the solver")
def solve_tasks(
    game: Tables,
    tasks: Records,
    starts: Floats,
    backoffs: Floats,
    options: Options,
    work: Work,
    memory: Memory,
    strategies: Strategy,
    values: Floats,
    outcomes: Records,
) -> None:
    """Solve each task from its start, filling its rows of `strategies` and of `values`, shape (rows, N).

    The given strategies come in where the plans go out.
    """
    for i in range(len(tasks)):
        task, outcome, row = tasks[i], outcomes[i], tasks[i].row
        given = Strategy(strategies.states[row:], strategies.controls[row:], strategies.gains[row:])
        problem = Problem(
            task, options.consistent, options.stop == SAFE, options.clearance, given, backoffs[row:]
        )
        for k in range(len(game.trust)):
            work.at.states[0, k] = starts[i, k]
        orient(game.bodies, work.at.states[0], work.at.trig[0])
        for t in range(task.horizon + 1):
            work.at.steps[t], work.at.stopped[t] = task.step + t, task.stopped
        _run_attempts(game, problem, work, Search(options, memory, outcome))
        best = memory.attempts[BEST]
        if outcome.score == math.inf:
            _stand_still(game, task, work, memory.best)
        if memory.progress[0].ended != SUCCESS:
            restore(game, task, work, memory.best)
            measure_margins(game, problem, best, work)
        approximate(game, problem, best, work)
        solve_lq_game(game, work, problem, best)  # for the plan's gains
        _write_plan(game, work, task, given, values[row:], outcome)
        if _is_success(task, options, outcome):
            outcome.status = SUCCESS
