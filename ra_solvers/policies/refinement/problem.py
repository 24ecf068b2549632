"""What the compiled refinement is given, and the arrays that it works in.

Matrices are kept as blocks, one for each body; `belief.dynamics` explains the layout.
"""

from __future__ import annotations

import functools
import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ra_solvers import checks
from ra_solvers.checks import Floats
from ra_solvers.games.compiled.dynamics import owner
from ra_solvers.games.compiled.margins import Columns, make_columns
from ra_solvers.games.compiled.tables import Tables
from ra_solvers.kernels.jit import inlined
from ra_solvers.policies.belief.dynamics import Scratch, make_blocks, make_scratch

RISK, MIN_RISK, MAX_RISK = 1e-3, 1e-9, 0.1
# The scores, in standard deviations, at which `Work.surprise` is tabulated.
LOWEST_SCORE, SCORE_STEP, SCORES = -8.0, 1 / 32, 417


class Preferences(NamedTuple):
    """What makes one plan better than another. A weight is that of half a square, at each step."""

    risk: float  # the probability of breaking a margin at a step that costs 1
    sigmas: float  # the standard deviations that a Gaussian exceeds with that probability
    clearance: float  # m to keep besides
    stay_safe: bool  # after the target too
    parking: int = 0  # bit mask of the players whose target asks for a standstill
    is_cut: bool = False  # a control is cut before it takes a steering angle past its bound
    least_deviation: float = 0.1  # m that is added to each margin's, for what the noise model leaves out
    growth: float = 1.3  # the power of the speed with which a deviation grows
    settling: float = 8.0  # steps in which the covariance settles; earlier steps are given that one's
    turning: float = 2.0  # factor on the spread of the gain, which lasts where noise would average out
    drifting: float = 3.0  # and on that of the drift
    arrival: float = 5.0  # weight of the risk of missing the target; that of a failure has 1
    effort: float = 3.0  # of a control, as a share of its limit
    reserve: float = 0.3  # and for each variance of the feedback on it, as a share of the risk's weight
    cornering: float = 0.3  # of the lateral acceleration, in m/s^2
    speed: float = 300.0  # of the noise that the speed adds to the position in a step, in m
    rolling: float = 300.0  # of the speed, in m/s, of a body that has parked
    # The weights of the LQR that tracks a plan, against 1 for each control as a share of its limit:
    across: float = 50.0  # of an error across the heading, in m
    along: float = 2.0  # of one along it
    yaw: float = 24.0  # of an error in the rate of turn, in rad/s
    # The deviation of the position of a body that does not share the plan:
    doubt: float = 2.5  # m/s^2; it grows along the heading as by an unknown acceleration of this size
    most_doubt: float = 8.0  # m; and no further
    sideways: float = 0.1  # share of that in every direction
    walking: float = 0.25  # and for a body with no heading
    restless: float = 0.4  # the unrest of a body that gets all of that; a calmer one gets less
    calm: float = 0.2  # the least share
    hindrance: float = 0.7  # m/s at which a target's deviation grows, since such a body may get in the way


def make_preferences(risk: float, clearance: float, stay_safe: bool) -> Preferences:
    """Check a risk, and give the default preferences for it."""
    risk = checks.real_number("risk", risk, MIN_RISK, MAX_RISK)
    return Preferences(risk, -NormalDist().inv_cdf(risk), float(clearance), stay_safe)


class Work(NamedTuple):
    """Arrays for any horizon under C, reused between refinements."""

    at: Columns  # the current trajectory and its exact margins
    controls: Floats  # (C, m)
    previous: Floats  # (C, n + m): the states and controls from which a step is taken
    AB: Floats  # (C, n, width)
    costs: Floats  # (C, n + N + m, width): each body's quadratic in [x 1 u]
    laws: Floats  # (C, m, width): [K k] of the step u = -K x - k
    gains: Floats  # (C, m, width): those that track the trajectory
    covariance: Floats  # (C, n, width)
    deviations: Floats  # (clauses, C): the standard deviation of each clause's depth
    noisiest: NDArray[np.int64]  # (clauses, C): the body whose speed that grows with, or -1
    speeds: Floats  # (C, N): the speeds for which the deviations were found
    feedback: Floats  # (C, m): the variance of the feedback on each control
    surprise: Floats  # (SCORES, 3): -log P(a standard Gaussian exceeds a score), its slope and its curvature
    arrivals: NDArray[np.int64]  # (N,): the step at which each player is to be in its target, or 0
    ends: NDArray[np.int64]  # (N,): the last step that matters to each
    worst: Floats  # (1,): the highest score of a failure clause, in the trajectory evaluated last
    square: Floats  # (2, width, width)
    room: Scratch


@functools.cache
def _tabulate_surprise() -> Floats:
    scores = LOWEST_SCORE + SCORE_STEP * np.arange(SCORES)
    normal = NormalDist()
    exceeds = np.array([0.5 * math.erfc(score / math.sqrt(2.0)) for score in scores])
    slope = np.array([normal.pdf(score) for score in scores]) / exceeds
    return np.stack([-np.log(exceeds), slope, slope * (slope - scores)], axis=1)


def make_work(game: Tables, capacity: int) -> Work:
    """Allocate the arrays for horizons under `capacity`."""
    players, n, m = len(game.bodies), len(game.trust), len(game.controls)
    return Work(
        at=make_columns(game, capacity),
        controls=np.zeros((capacity, m)),
        previous=np.zeros((capacity, n + m)),
        AB=make_blocks(game, capacity, n),
        costs=make_blocks(game, capacity, n + players + m),
        laws=make_blocks(game, capacity, m),
        gains=make_blocks(game, capacity, m),
        covariance=make_blocks(game, capacity, n),
        deviations=np.zeros((len(game.clauses), capacity)),
        noisiest=np.zeros((len(game.clauses), capacity), np.int64),
        speeds=np.zeros((capacity, players)),
        feedback=np.zeros((capacity, m)),
        surprise=_tabulate_surprise(),
        arrivals=np.zeros(players, np.int64),
        ends=np.zeros(players, np.int64),
        worst=np.zeros(1),
        square=make_blocks(game, 2, len(make_blocks(game))),
        room=make_scratch(game),
    )


@inlined
def first_row(game: Tables, i: int) -> int:
    """Find where body i's quadratic begins in `Work.costs`."""
    return game.bodies[i].state + i + game.bodies[i].control


@inlined
def driver(game: Tables, task: Any, i: int, t: int) -> int:
    """Tell which player steers body i, t steps into a task."""
    return owner(game.controls[game.bodies[i].control], task.step + t)


@inlined
def is_free(game: Tables, task: Any, i: int, t: int) -> bool:
    """Tell whether body i's controls at step t may be changed."""
    return not (task.stopped >> i | task.fixed >> driver(game, task, i, t)) & 1
