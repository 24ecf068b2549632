"""The LQ subroutines: pinch-point (Alg. 2) and time-consistent (Alg. 3).

Both solve an LQ game in the deviations from the current trajectory, backward in time. At a player's
critical time its cost-to-go is reset to the quadratic of the margin. With a temperature the reset becomes
a blend, the second-order expansion of a log-sum-exp over the margin's clauses and the future.
"""

from __future__ import annotations

import math
from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.dynamics import linearize, owner
from ra_solvers.games.compiled.margins import clause_depth, differentiate, larger, worst_clause
from ra_solvers.games.compiled.tables import BOUND, FAILURE, Tables
from ra_solvers.ilq import lq_game
from ra_solvers.ilq.data import Options, Strategy, Work
from ra_solvers.ilq.objective import BRISK, CUTOFF, find_critical_times, keep_pinch_point, padding
from ra_solvers.ilq.sizes import for_one_car_too
from ra_solvers.kernels.jit import compiled, inlined
from ra_solvers.kernels.simd import add_row, clear_row, entry, set_row

GRADIENT, ACROSS, MEAN = range(3)  # rows of `Work.vectors`
FAINT = math.exp(-CUTOFF)  # a clause of less weight is left out


@inlined
def _sharpness(attempt: Any) -> float:
    return 1.0 / attempt.temperature if attempt.temperature > 0.0 else 0.0


@inlined
def _add_outer(Z: Floats, factor: float, vectors: Floats, which: int) -> None:
    """Z += factor * v v', skipping the many rows where v is zero."""
    for row in range(len(Z)):
        if entry(vectors, which, row) != 0.0:
            add_row(Z, row, factor * entry(vectors, which, row), vectors, which)


@inlined
def _add_clause(
    game: Tables, attempt: Any, pad: float, work: Work, t: int, Z: Floats, k: int, weight: float
) -> None:
    """Add a clause's curvature to Z and its gradient to the MEAN, both multiplied by `weight`."""
    vectors, clause = work.vectors, game.clauses[k]
    depth, p = clause_depth(clause, work.at.depths, t)
    if p < 0:
        return
    worth = 1.0 if attempt.as_printed else clause.weight
    # This curvature makes the full step end `overshoot` past the margin's zero, as in Gauss-Newton.
    aim = 1.0 / (larger(worth * depth + pad, 0.0) + attempt.overshoot)
    along = weight * worth * worth * (aim + _sharpness(attempt))
    piece = game.pieces[p]
    if piece.kind == BOUND:  # the commonest piece, which touches one entry
        Z[piece.point, piece.point] += along
        vectors[MEAN, piece.point] += weight * worth * piece.sign
        return
    clear_row(vectors, GRADIENT)
    clear_row(vectors, ACROSS)
    curvature = differentiate(game, work.at, t, p, vectors[GRADIENT], vectors[ACROSS])
    _add_outer(Z, along, vectors, GRADIENT)
    if curvature > 0.0:
        _add_outer(Z, weight * worth * curvature, vectors, ACROSS)
    add_row(vectors, MEAN, weight * worth, vectors, GRADIENT)


@inlined
def _reset(game: Tables, attempt: Any, pad: float, work: Work, t: int, player: int, side: int) -> None:
    """Replace the cost-to-go by the margin's quadratic, or blend the two."""
    Z, vectors, critical = work.stage.Z[player], work.vectors, work.critical[player, t, side]
    n, keep, sharpness = len(Z), critical.keep, _sharpness(attempt)
    clear_row(vectors, MEAN)
    for row in range(n):
        if keep > 0.0:
            vectors[MEAN, row] = keep * entry(Z, row, n)
            set_row(Z, row, keep, Z, row)
        else:
            clear_row(Z, row)
    if keep > 0.0:
        _add_outer(Z, sharpness / keep, vectors, MEAN)
    first, stop = game.margins[player, side].first, game.margins[player, side].stop
    if sharpness == 0.0:  # only the clause that sets the margin
        first = worst_clause(game, work.at, t, player, side)
        stop = first + 1 if first >= 0 else first
    for k in range(first, stop):
        weight = critical.share * entry(work.weights, k, t) if sharpness > 0.0 else 1.0
        if weight > FAINT:
            _add_clause(game, attempt, pad, work, t, Z, k, weight)
    if sharpness > 0.0:
        _add_outer(Z, -sharpness, vectors, MEAN)
    for row in range(n):
        Z[row, row] += (1.0 - keep) * attempt.state_damping
        Z[row, n] = entry(vectors, MEAN, row)
    speed = game.bodies[player].speed
    if side == FAILURE and pad > 0.0 and speed >= 0:  # the slope of `objective.headway`
        Z[speed, n] += math.copysign((1.0 - keep) * pad / BRISK, work.at.states[t, speed])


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


@for_one_car_too
def _sweep(game: Tables, work: Work, task: Any, options: Options, attempt: Any, given: Strategy) -> None:
    """Run the coupled Riccati recursion, with a reset at each critical time (Alg. 3, second loop)."""
    stage, at = work.stage, work.at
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


@compiled
def solve_lq_game(
    game: Tables, task: Any, options: Options, attempt: Any, given: Strategy, work: Work
) -> None:
    """Fill `work.laws` with the subroutine's feedback laws around the current, measured trajectory."""
    stage, n = work.stage, len(game.trust)
    for row in range(n):
        clear_row(stage.AB, row)
        stage.AB[row, row] = 1.0
    for player in range(len(game.bodies)):
        if not task.fixed >> player & 1:
            find_critical_times(game, task, options, attempt, work, player)
            if not options.consistent:
                keep_pinch_point(task, attempt, work, player)
            for row in range(n):
                clear_row(stage.Z[player], row)
    _sweep(game, work, task, options, attempt, given)
