"""The LQ subroutines: pinch-point (Alg. 2) and time-consistent (Alg. 3).

Both solve an LQ game in the deviations from the current trajectory, backward in time. At a player's
critical time its cost-to-go is reset to the quadratic of the margin. With a temperature the reset becomes
a blend, the second-order expansion of a log-sum-exp over the margin's clauses and the future.
"""

from __future__ import annotations

import math
from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.ilq import lq_game
from ra_solvers.ilq.data import Options, Strategy, Work
from ra_solvers.ilq.lanes import add_row, clear_row, entry, set_row
from ra_solvers.ilq.objective import CUTOFF, find_critical_times, keep_pinch_point, padding
from ra_solvers.kernels.dynamics import linearize, owner
from ra_solvers.kernels.jit import compiled, inlined
from ra_solvers.kernels.margins import clause_depth, differentiate, in_force, larger
from ra_solvers.kernels.tables import Tables

GRADIENT, ACROSS, MEAN = range(3)  # rows of `Work.vectors`


@inlined
def _add_outer(Z: Floats, factor: float, vectors: Floats, which: int) -> None:
    """Z += factor * v v', skipping the many rows where v is zero."""
    for row in range(len(Z)):
        if entry(vectors, which, row) != 0.0:
            add_row(Z, row, factor * entry(vectors, which, row), vectors, which)


@inlined
def _reset(game: Tables, attempt: Any, pad: float, work: Work, t: int, player: int, side: int) -> None:
    """Replace the cost-to-go by the margin's quadratic, or blend the two."""
    at, Z, vectors = work.at, work.stage.Z[player], work.vectors
    keep, level = work.critical[player, t, side].keep, work.critical[player, t, side].level
    n, temperature = len(Z), attempt.temperature
    sharpness = 1.0 / temperature if temperature > 0.0 else 0.0
    clear_row(vectors, MEAN)
    for row in range(n):
        if keep > 0.0:
            vectors[MEAN, row] = keep * entry(Z, row, n)
            set_row(Z, row, keep, Z, row)
        else:
            clear_row(Z, row)
    if keep > 0.0:
        _add_outer(Z, sharpness / keep, vectors, MEAN)
    for k in range(game.margins[player, side].first, game.margins[player, side].stop):
        clause = game.clauses[k]
        depth, piece = clause_depth(clause, at.depths, t)
        worth = 1.0 if attempt.as_printed else clause.worth
        depth *= worth
        if depth < level - CUTOFF * temperature or piece < 0:
            continue
        if not in_force(clause, at.steps[t], at.stopped[t]):
            continue
        weight = math.exp((depth - level) * sharpness)
        clear_row(vectors, GRADIENT)
        clear_row(vectors, ACROSS)
        curvature = differentiate(game, at, t, piece, vectors[GRADIENT], vectors[ACROSS])
        # This curvature makes the full step end `overshoot` past the margin's zero, as in Gauss-Newton.
        aim = 1.0 / (larger(depth + pad, 0.0) + attempt.overshoot)
        _add_outer(Z, weight * worth * worth * (sharpness + aim), vectors, GRADIENT)
        if curvature > 0.0:
            _add_outer(Z, weight * worth * curvature, vectors, ACROSS)
        add_row(vectors, MEAN, weight * worth, vectors, GRADIENT)
        if temperature == 0.0:
            break
    if temperature > 0.0:
        _add_outer(Z, -sharpness, vectors, MEAN)
    for row in range(n):
        Z[row, row] += (1.0 - keep) * attempt.stiffness
        Z[row, n] = entry(vectors, MEAN, row)


@inlined
def _write_conditions(game: Tables, task: Any, attempt: Any, given: Strategy, work: Work, t: int) -> None:
    """Say what determines each control at step t: its owner's optimum, its limit, or a given strategy."""
    stage, n = work.stage, len(game.trust)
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
                    stage.system[j, k] = given.gains[t, j, k]


@compiled
def solve_lq_game(
    game: Tables, task: Any, options: Options, attempt: Any, given: Strategy, work: Work
) -> None:
    """Fill `work.laws` with the subroutine's feedback laws around the current, measured trajectory."""
    stage, at, n = work.stage, work.at, len(game.trust)
    for row in range(n):
        clear_row(stage.AB, row)
        stage.AB[row, row] = 1.0
    for player in range(len(game.bodies)):
        if not task.fixed >> player & 1:
            find_critical_times(game, task, attempt, options.clearance, work, player)
            if not options.consistent:
                keep_pinch_point(task, attempt, work, player)
            for row in range(n):
                clear_row(stage.Z[player], row)
    for t in range(task.horizon, -1, -1):
        if t < task.horizon:
            linearize(game, at.states[t], work.controls[t], at.trig[t], task.stopped, stage.AB, work.vectors)
            _write_conditions(game, task, attempt, given, work, t)
            lq_game.solve_conditions(stage, work.laws[t])
        for player in range(len(game.bodies)):
            if task.fixed >> player & 1 or t == 0:
                continue
            critical = work.critical[player, t]
            if t < task.horizon and critical[0].keep * critical[1].keep > 0.0:
                lq_game.propagate(stage, work.laws[t], player)
            for side in range(2):  # the target first, since the failure margin is the outer term of J_t
                if critical[side].keep < 1.0:
                    _reset(game, attempt, padding(options.clearance, t), work, t, player, side)
