"""Calls the compiled solver with checked arguments, and keeps its work arrays between calls."""

from __future__ import annotations

import ctypes
import functools
import time
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ra_solvers.checks import Floats, InputError
from ra_solvers.game import Game
from ra_solvers.ilq import data
from ra_solvers.ilq.data import Options, Strategy, Work
from ra_solvers.ilq.loop import solve_tasks
from ra_solvers.kernels.tables import Records
from ra_solvers.plan import Plan, Status

MAX_WORK = 100_000_000  # numbers in the work arrays of one solve: 800 MB

_CLOCK = ctypes.CFUNCTYPE(ctypes.c_double)(time.perf_counter)
CLOCK_ADDRESS = ctypes.cast(_CLOCK, ctypes.c_void_p).value or 0
_STATUSES = tuple(Status)
_IDLE_WORK: weakref.WeakKeyDictionary[Game, list[Work]] = weakref.WeakKeyDictionary()


class Task(NamedTuple):
    """One problem; `ilq.data.TASK` explains the fields."""

    row: int
    horizon: int
    step: int
    stopped: int
    fixed: int
    avoiding: int
    awaited: int


class Results(NamedTuple):
    """The arrays that the kernel fills for a batch of tasks."""

    strategies: Strategy
    values: Floats
    outcomes: Records


def allocate(game: Game, rows: int, tasks: int) -> Results:
    """Make room for the results, with zero controls as the initial strategy."""
    n, m = game.state_size, game.control_size
    strategies = Strategy(np.zeros((rows, n)), np.zeros((rows, m)), np.zeros((rows, m, n)))
    return Results(strategies, np.empty((rows, len(game.players))), np.empty(tasks, data.OUTCOME))


def new_work(game: Game, horizon: int) -> Work:
    """Allocate work arrays for this horizon, with room to spare so that they are seldom replaced."""
    n, m = game.state_size, game.control_size
    size = horizon * ((n + 8) * (n + 2 * m) + len(game.tables.pieces))
    if size > MAX_WORK:
        raise InputError(
            f"horizon {horizon} needs {size * 8e-9:.1f} GB for this game, over the limit of "
            f"{MAX_WORK * 8e-9:.1f} GB; use a shorter horizon or fewer players"
        )
    return data.make_work(game.tables, (horizon // 32 + 1) * 32 + 8)  # an odd number of cache lines a row


def run(game: Game, tasks: Records, starts: Floats, horizon: int, options: Options, results: Results) -> None:
    """Solve tasks whose longest horizon is `horizon`. Threads may call this at once."""
    idle = _IDLE_WORK.get(game) or _IDLE_WORK.setdefault(game, [])
    try:
        work = idle.pop()
    except IndexError:
        work = new_work(game, horizon)
    if len(work.controls) <= horizon:
        work = new_work(game, horizon)
    solve_tasks(game.tables, tasks, starts, options, work, *results)
    idle.append(work)


@functools.lru_cache(maxsize=1024)
def _flags(mask: int, count: int) -> tuple[bool, ...]:
    return tuple(bool(mask >> player & 1) for player in range(count))


def read_plans(tasks: list[Task], results: Results) -> Iterator[Plan]:
    """Make the tasks' plans, as views of the results."""
    (states, controls, gains), values, players = results.strategies, results.values, results.values.shape[1]
    for task, outcome in zip(tasks, results.outcomes.tolist(), strict=True):
        status, iterations, converged, reached, safe, _ = outcome
        first, last = task.row, task.row + task.horizon
        yield Plan(
            states[first : last + 1],
            controls[first:last],
            gains[first:last],
            values[first : last + 1],
            _STATUSES[status],
            iterations,
            bool(converged),
            _flags(reached, players),
            _flags(safe, players),
            task.step,
        )


def solve_one(
    game: Game, state: Floats, task: Task, options: Options, initial: Strategy | None = None
) -> tuple[Plan, float]:
    """Solve one task, from an initial strategy that may be shorter; return the plan and its score."""
    results = allocate(game, task.horizon + 1, 1)
    if initial is not None:
        steps = min(len(initial.controls), task.horizon)
        for room, given in zip(results.strategies, initial, strict=True):
            room[:steps] = given[:steps]
    run(game, np.array([task], data.TASK), state[None], task.horizon, options, results)
    return next(read_plans([task], results)), results.outcomes.item()[-1]


def remainder(plan: Plan, step: int) -> Strategy:
    """Give what is left of a plan's strategy at a step of the episode."""
    done = step - plan.step
    return Strategy(plan.states[done:], plan.controls[done:], plan.gains[done:])
