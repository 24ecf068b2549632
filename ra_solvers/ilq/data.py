"""What the compiled solver is given, and the arrays it works in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.margins import Columns, make_columns
from ra_solvers.games.compiled.tables import Records, Tables, record
from ra_solvers.ilq.lq_game import Stage, make_stage
from ra_solvers.kernels.simd import aligned_zeros

REACH, SAFE, CONVERGED, OPTIMUM = range(4)  # when to stop; OPTIMUM tries every attempt for the least J_0
SUCCESS, NO_SOLUTION, ITERATION_LIMIT, TIME_LIMIT, NUMERICAL_FAILURE = range(5)

# One problem. Its strategy is in the rows from `row` on, and its first state is at episode step `step`.
# Bit masks of players: `stopped` bodies stand still, `fixed` players keep the given strategy, `avoiding`
# ones have no target, and the stopping rule waits for the `awaited`.
TASK = record("row horizon step stopped fixed avoiding awaited")
# `reached` and `safe` are bit masks, by the exact margins. `score` is `objective.score` of the plan.
OUTCOME = record("status iterations converged reached safe", "score")
# One run of Alg. 1; `presets.Attempt` explains the fields.
ATTEMPT = record(
    "guess iterations patience as_printed avoids_after_arrival",
    "temperature cooling coldest radius shrink damping state_damping overshoot effort earliest",
)
# One body's controls at the start of an attempt; `guesses` explains the fields.
GUESS = record("push_steps turn_steps", "push turn wait arrive")
# The point that a guess heads for, while it is `active`.
AIM = record("active", "x y")
# How a margin enters the cost-to-go at one step: Z <- keep * Z + the quadratic of its clauses, each
# weighted by `share` times its entry of `Work.weights`.
# The step is a critical time when keep < 1, and Alg. 3's reset is keep = 0.
CRITICAL = record("", "keep share")


class Options(NamedTuple):
    """Settings common to a batch of tasks."""

    consistent: bool  # Alg. 3, or else Alg. 2
    stop: int
    max_iterations: int
    time_limit: float  # s
    clock: int  # address of `double clock(void)`, or 0 without a time limit
    clearance: float  # m
    attempts: Records  # of ATTEMPT
    guesses: Records  # (guesses, players) of GUESS


class Strategy(NamedTuple):
    """u_t = controls[t] - gains[t] (x_t - states[t]). The initial strategy comes in; the plan goes out."""

    states: Floats  # (rows, n)
    controls: Floats  # (rows, m)
    gains: Floats  # (rows, m, n)


class Work(NamedTuple):
    """Arrays for any horizon under C, reused between solves."""

    at: Columns  # the current trajectory and its exact margins
    controls: Floats  # (C, m)
    attempts: Records  # (2,) of ATTEMPT, as they stand at the current iterate and at the best
    aims: Records  # (N,) of AIM
    weighted: Floats  # (N, 2, C) margins with each clause multiplied by its worth
    weights: Floats  # (clauses, C): exp((depth - margin) / temperature), or 0 if that is negligible
    totals: Floats  # (2, C): their sums, for the TARGET and FAILURE margins of one player
    critical: Records  # (N, C, 2) of CRITICAL, the last index being TARGET or FAILURE
    stage: Stage
    laws: Floats  # (C, n + 1 + m, n + 1), from `lq_game.solve_conditions`
    previous: Floats  # (C, n + m) states and controls from which a step is taken
    best: Floats  # (C, n + m)
    vectors: Floats  # (3, n + 1)


def make_work(game: Tables, capacity: int) -> Work:
    """Allocate the arrays for horizons under `capacity`."""
    players, n, m = len(game.bodies), len(game.trust), len(game.controls)
    return Work(
        at=make_columns(game, capacity),
        controls=np.zeros((capacity, m)),
        attempts=np.zeros(2, ATTEMPT),
        aims=np.zeros(players, AIM),
        weighted=np.zeros((players, 2, capacity)),
        weights=np.zeros((len(game.clauses), capacity)),
        totals=np.zeros((2, capacity)),
        critical=np.zeros((players, capacity, 2), CRITICAL),
        stage=make_stage(players, n, m),
        laws=aligned_zeros(capacity, n + 1 + m, n + 1),
        previous=np.zeros((capacity, n + m)),
        best=np.zeros((capacity, n + m)),
        vectors=aligned_zeros(3, n + 1),
    )
