"""Cheap signs, read from a measured trajectory, that more restarts would be wasted."""

from __future__ import annotations

import math

from ra_solvers.games.compiled.dynamics import ACCELERATION
from ra_solvers.games.compiled.tables import BICYCLE, EULER, FAILURE, TARGET, Tables
from ra_solvers.games.shapes import RIGID_KINDS
from ra_solvers.ilq.problem import Problem, Work
from ra_solvers.kernels.jit import inlined

SOON = 12  # steps
NEAR_MISS = 0.06  # m; a search that fails by less is worth continuing


@inlined
def fails_soon(problem: Problem, work: Work, player: int) -> bool:
    """Tell whether a player clearly fails within the first steps of a longer trajectory."""
    worst = -math.inf
    for t in range(1, SOON + 1 if problem.task.horizon > SOON else 0):
        worst = max(worst, work.weighted[player, FAILURE, t])
    return worst > NEAR_MISS


@inlined
def is_out_of_range(game: Tables, problem: Problem, work: Work, player: int) -> bool:
    """Tell whether a car's target is further than it can drive at full throttle, so that no plan exists."""
    body, task = game.bodies[player], problem.task
    if body.kind != BICYCLE or task.avoiding >> player & 1:
        return False
    duration = task.horizon * game.dt
    accelerating = duration - game.dt if body.integrator == EULER else duration
    gain = 0.5 * game.controls[body.control + ACCELERATION].limit * accelerating
    travel = duration * (abs(work.at.states[0, body.speed]) + gain)
    for k in range(game.margins[player, TARGET].first, game.margins[player, TARGET].stop):
        clause = game.clauses[k]
        backoff = problem.backoffs[0, k] if len(problem.backoffs) else 0.0
        too_far = clause.begin <= task.step and task.step + task.horizon <= clause.end
        for p in range(clause.first, clause.stop):
            piece = game.pieces[p]
            if not 0 <= piece.kind < RIGID_KINDS or piece.dx != 0.0 or piece.dy != 0.0:
                return False
            point = game.points[piece.point]
            is_position = point.body == player and point.ahead == 0.0 and point.left == 0.0
            too_far &= is_position and work.at.depths[p, 0] - backoff > travel
        if too_far:
            return True
    return False
