"""One stage of the feedback Nash solution of an LQ game (Basar and Olsder, Corollary 6.1).

The state follows x' = A x + B u. Player i's cost-to-go is x'Z_i x / 2 + z_i'x, and it pays
R_j u_j^2 / 2 + r_j u_j for each control j that it owns. The solution is u = -K x - k.

A constant 1 is appended to the state, so that each affine pair is one matrix: [Z z], [K k], [F f].

Each player has a Z_i over the joint state, so the work grows with the fourth power of their number. In the
open-loop Nash solution no player counts on the others' reactions. It needs only the rows of Z_i for player
i's own body, and so one power less.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ra_solvers.checks import Floats
from ra_solvers.kernels.jit import inlined
from ra_solvers.kernels.simd import SHORT, add_row, aligned_zeros, clear_row, entry, multiply, set_row


class Stage(NamedTuple):
    """The data of one stage, and room to solve it. Rows are as long as `simd` requires."""

    AB: Floats  # (n + 1, n + 1 + m): [A 0 B] over [0 1 0]
    spans: NDArray[np.int64]  # (n + 1 + m, 2): the range of rows outside which a column of AB is zero
    R: Floats  # (m,)
    r: Floats  # (m,)
    owners: NDArray[np.int64]  # (m,)
    Z: Floats  # (N, n, n + 1): [Z_i z_i]
    system: Floats  # (m + 1, n + 1 + m): row j is the condition on u_j; the last is spare
    product: Floats  # (n + 1 + m, n + 1)


def make_stage(players: int, n: int, m: int) -> Stage:
    """Allocate a stage with A = I and all else zero."""
    AB = aligned_zeros(n + 1, n + 1 + m)
    np.fill_diagonal(AB, 1.0)
    return Stage(
        AB=AB,
        spans=np.array([(n, n + 1) if column == n else (0, n) for column in range(n + 1 + m)]),
        R=np.zeros(m),
        r=np.zeros(m),
        owners=np.zeros(m, np.int64),
        Z=aligned_zeros(players, n, n + 1),
        system=aligned_zeros(m + 1, n + 1 + m),
        product=aligned_zeros(n + 1 + m, n + 1),
    )


@inlined
def begin(stage: Stage) -> None:
    """Set [A 0 B] to [I 0 0], and every cost-to-go to zero."""
    for row in range(stage.Z.shape[1]):
        clear_row(stage.AB, row)
        stage.AB[row, row] = 1.0
        for player in range(len(stage.Z)):
            clear_row(stage.Z[player], row)


@inlined
def _rows_of(stage: Stage, column: int) -> range:
    n = stage.Z.shape[1]
    return range(0, n) if n <= SHORT else range(stage.spans[column, 0], stage.spans[column, 1])


@inlined
def write_condition(stage: Stage, j: int) -> None:
    """Set to zero the slope in u_j of its owner's cost: [B'ZA, B'z + r, B'ZB + R] [x, 1, u] = 0."""
    AB, Z, system, BZ = stage.AB, stage.Z[stage.owners[j]], stage.system, stage.product
    n = len(Z)
    clear_row(BZ, 0)
    for row in _rows_of(stage, n + 1 + j):
        if entry(AB, row, n + 1 + j) != 0.0:
            add_row(BZ, 0, entry(AB, row, n + 1 + j), Z, row)
    if n <= SHORT:
        multiply(system[j:], 1, BZ, False, AB, n + 1)
    else:
        for column in range(len(stage.spans)):
            total = 0.0
            for row in _rows_of(stage, column):
                total += entry(BZ, 0, row) * entry(AB, row, column)
            system[j, column] = total
    system[j, n] += stage.r[j]
    system[j, n + 1 + j] += stage.R[j]


@inlined
def solve_conditions(stage: Stage, law: Floats) -> None:
    """Solve all conditions together, and write `law`, shape (n + 1 + m, n + 1): [F f], [0 1], [K k].

    The closed loop is x' = F x + f. A singular system leaves NaN or inf, for the caller to find.
    """
    AB, system = stage.AB, stage.system
    m, first = len(stage.R), len(AB)
    for j in range(m):  # Gauss-Jordan elimination with partial pivoting
        pivot = j
        for row in range(j + 1, m):
            if abs(entry(system, row, first + j)) > abs(entry(system, pivot, first + j)):
                pivot = row
        set_row(system, m, 1.0 / entry(system, pivot, first + j), system, pivot)
        if pivot != j:
            set_row(system, pivot, 1.0, system, j)
        for row in range(m):
            if row != j:
                add_row(system, row, -entry(system, row, first + j), system, m)
        set_row(system, j, 1.0, system, m)
    for row in range(first):
        set_row(law, row, 1.0, AB, row)
    for j in range(m):
        set_row(law, first + j, 1.0, system, j)
        for row in _rows_of(stage, first + j):
            if entry(AB, row, first + j) != 0.0:
                add_row(law, row, -entry(AB, row, first + j), system, j)


@inlined
def propagate(stage: Stage, law: Floats, player: int) -> None:
    """Carry a player's cost-to-go one stage back: [Z z] <- F'[Z z][F f; 0 1] + K'[RK, Rk - r]."""
    Z, product = stage.Z[player], stage.product
    n, m = len(Z), len(stage.R)
    multiply(product, n, Z, False, law, n + 1)
    for j in range(m):
        owned = 1.0 if stage.owners[j] == player else 0.0
        set_row(product, n + 1 + j, owned * stage.R[j], law, n + 1 + j)
        product[n + 1 + j, n] -= owned * stage.r[j]
    multiply(Z, n, law, True, product, n + 1 + m)


@inlined
def propagate_open_loop(stage: Stage, law: Floats, player: int, first: int, stop: int) -> None:
    """Carry the rows of a player's own body one stage back: [Z z] <- A'[Z z][F f; 0 1]."""
    Z, product = stage.Z[player], stage.product
    multiply(product[first:], stop - first, Z[first:], False, law, len(Z) + 1)
    for row in range(first, stop):
        clear_row(Z, row)
        for k in range(first, stop):
            if entry(stage.AB, k, row) != 0.0:
                add_row(Z, row, entry(stage.AB, k, row), product, k)
