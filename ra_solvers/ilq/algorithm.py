"""Algorithm 1, the iterative linear-quadratic (ILQ) reach-avoid algorithm."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ra_solvers.games.compiled.tables import Tables
from ra_solvers.ilq.planning_margins import measure_margins
from ra_solvers.ilq.problem import Problem, Work
from ra_solvers.ilq.step import roll_out, take_step
from ra_solvers.ilq.subroutines import approximate, solve_lq_game
from ra_solvers.kernels.jit import inlined


@inlined
def iterate(
    game: Tables,
    problem: Problem,
    attempt: Any,
    work: Work,
    initial_strategy: Callable[..., float],
    converged: Callable[..., bool],
    search: Any,
) -> None:
    """Improve a trajectory by solving one LQ game after another around it; the result is left in `work`.

    As in the paper, the initial strategy and the test of convergence are the caller's.

    Args:
        attempt: An ATTEMPT record, which `converged` may change between iterations.
        initial_strategy: `initial_strategy(game, problem, work, search, t, j)` is control j at step t.
        converged: Is told how far the last step moved the trajectory; see `step.take_step`.
        search: Whatever those two need; it is only passed on.
    """
    if not roll_out(game, work, problem, initial_strategy, search):
        return
    moved = math.inf
    while True:
        measure_margins(game, problem, attempt, work)
        if converged(game, problem, attempt, work, search, moved):
            return
        approximate(game, problem, attempt, work)  # by Algorithm 2 or Algorithm 3
        solve_lq_game(game, work, problem, attempt)
        moved = take_step(game, work, problem, attempt.radius)  # which rolls the new strategies out
