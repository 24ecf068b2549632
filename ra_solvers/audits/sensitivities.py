"""How chosen margins depend on one player's controls while the others answer with their feedback.

The derivative of the state, S_t = dx_t/dz for variables z, is carried along the rollout:
du_t/dz = E_t - K_t S_t and S_{t+1} = A_t S_t + B_t du_t/dz, where E_t says which control each variable moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.dynamics import advance, linearize, orient
from ra_solvers.games.compiled.margins import Columns, clause_depth, differentiate, larger, measure, smaller
from ra_solvers.games.compiled.tables import Tables
from ra_solvers.ilq.problem import Strategy
from ra_solvers.ilq.step import follow
from ra_solvers.kernels.jit import compiled, inlined, kernel
from ra_solvers.kernels.simd import add_row, aligned_zeros, clear_row


class Sensitivities(NamedTuple):
    """What `evaluate` reads and writes, for T steps, V variables and K clauses, each at one step."""

    variables: NDArray[np.int64]  # (T, m): which variable moves each control, or -1
    units: Floats  # (m,): by how much
    clauses: NDArray[np.int64]  # (K,)
    steps: NDArray[np.int64]  # (K,)
    applied: Floats  # (T, m) controls, within their limits
    depths: Floats  # (K,)
    of_depths: Floats  # (K, >= V)
    of_states: Floats  # (T + 1, n, >= V)
    of_controls: Floats  # (m, >= V), at the step in hand
    AB: Floats  # as in `linearize`
    scratch: Floats  # (2, n)


def make_sensitivities(
    variables: NDArray[np.int64], units: Floats, clauses: NDArray[np.int64], steps: NDArray[np.int64], n: int
) -> Sensitivities:
    """Allocate the arrays for a joint state of n entries."""
    (horizon, m), count = variables.shape, int(variables.max()) + 1
    return Sensitivities(
        variables,
        units,
        np.ascontiguousarray(clauses),
        np.ascontiguousarray(steps),
        applied=np.zeros((horizon, m)),
        depths=np.zeros(len(clauses)),
        of_depths=aligned_zeros(len(clauses), count),
        of_states=aligned_zeros(horizon + 1, n, count),
        of_controls=aligned_zeros(m, count),
        AB=np.eye(n, n + 1 + m),
        scratch=np.zeros((2, n)),
    )


@inlined
def _add_product(out: Floats, row: int, sign: float, factors: Floats, source: Floats) -> None:
    """out[row] += sign * factors @ source, skipping the many factors that are zero."""
    for k in range(len(source)):
        if factors[k] != 0.0:
            add_row(out, row, sign * factors[k], source, k)


@compiled
def _differentiate(game: Tables, strategy: Strategy, at: Columns, found: Sensitivities) -> None:
    n, dx, du = len(game.trust), found.of_states, found.of_controls
    for t in range(len(found.applied)):
        for j in range(len(game.controls)):
            clear_row(du, j)
            if found.variables[t, j] >= 0:
                du[j, found.variables[t, j]] = found.units[j]
            elif abs(found.applied[t, j]) < game.controls[j].limit:  # a saturated control does not answer
                _add_product(du, j, -1.0, strategy.gains[t, j], dx[t])
        linearize(game, at.states[t], found.applied[t], at.trig[t], at.stopped[t], found.AB, found.scratch)
        for row in range(n):
            clear_row(dx[t + 1], row)
            _add_product(dx[t + 1], row, 1.0, found.AB[row], dx[t])
            _add_product(dx[t + 1], row, 1.0, found.AB[row, n + 1 :], du)
    for k in range(len(found.clauses)):
        t = found.steps[k]
        for row in range(n):
            found.scratch[0, row] = 0.0
        piece = clause_depth(game.clauses[found.clauses[k]], at.depths, t)[1]
        if piece >= 0:
            differentiate(game, at, t, piece, found.scratch[0], found.scratch[1])
        clear_row(found.of_depths, k)
        _add_product(found.of_depths, k, 1.0, found.scratch[0], dx[t])


@kernel("the audits")
def evaluate(game: Tables, strategy: Strategy, at: Columns, found: Sensitivities, derivatives: bool) -> None:
    """Roll a strategy out from `at.states[0]` and measure the clauses, or else differentiate that rollout."""
    if derivatives:
        _differentiate(game, strategy, at, found)
        return
    orient(game.bodies, at.states[0], at.trig[0])
    for t in range(len(found.applied)):
        for j in range(len(game.controls)):
            limit = game.controls[j].limit
            found.applied[t, j] = larger(-limit, smaller(follow(strategy, at.states, t, j), limit))
        advance(game, at.states[t], found.applied[t], at.trig[t], at.stopped[t], at.states[t + 1])
        orient(game.bodies, at.states[t + 1], at.trig[t + 1])
    measure(game, at, len(at.states))
    for k in range(len(found.clauses)):
        found.depths[k] = clause_depth(game.clauses[found.clauses[k]], at.depths, found.steps[k])[0]
