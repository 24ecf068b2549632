"""The cost that a refinement lowers: the risk of breaking each margin, and then speed and roughness.

A clause of depth g and standard deviation sigma has the score (g + clearance) / sigma, and is broken with the
probability p that a standard Gaussian is below its score. It costs -log(1 - p) / risk: about 1 at the chosen
risk, next to nothing a deviation farther away, and ever more steeply nearer. Where the chance constraints
cannot all be kept, the plan is therefore the one least likely to fail.
"""

from __future__ import annotations

import math
from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.margins import clause_depth, differentiate, in_force, larger, smaller
from ra_solvers.games.compiled.runge_kutta import PHI
from ra_solvers.games.compiled.tables import BICYCLE, BOUND, FAILURE, FAR, TARGET, Tables
from ra_solvers.kernels.jit import compiled, inlined
from ra_solvers.kernels.simd import add_row, clear_row, entry, set_row
from ra_solvers.policies.belief.dynamics import Corrections
from ra_solvers.policies.refinement.problem import (
    LOWEST_SCORE,
    SCORE_STEP,
    Preferences,
    Work,
    driver,
    first_row,
    is_free,
)

NEAR = 1.5  # m beyond its back-off within which a clause's deviation is worked out
LEVER = 5.0  # m; about the farthest that a body reaches from its position, which turns an angle into a length
BEYOND = 1.5  # deviations more than the risk asks for, at which a margin no longer counts
SLOW = 3.0  # m/s; noise is put down to a speed of at least this


@compiled
def _differentiate(game: Tables, work: Work, t: int, piece: int) -> None:
    """Write a piece's gradient to the first of the scratch vectors."""
    vectors = work.room.vectors
    for k in range(vectors.shape[1]):
        vectors[0, k] = 0.0
    differentiate(game, work.at, t, piece, vectors[0], vectors[1])


@compiled
def measure_deviations(game: Tables, task: Any, wishes: Preferences, unknown: Floats, work: Work) -> None:
    """Fill `work.deviations` for the awaited players' clauses; those that are too far to matter get 0.

    Args:
        unknown: The covariance of what the policy will not know of the state when it acts.
    """
    for t in range(task.horizon + 1):
        for k in range(len(unknown)):
            add_row(work.covariance[t], k, 1.0, unknown, k)
    for t in range(task.horizon + 1):
        covariance, largest = work.covariance[max(t, min(int(wishes.settling), task.horizon))], 0.0
        for i in range(len(game.bodies)):
            body, total = game.bodies[i], 0.0
            work.speeds[t, i] = work.at.states[t, body.speed]
            for k in range(body.state, body.state + body.states):
                total += covariance[k, k - body.state] * (LEVER**2 if k == body.heading else 1.0)
            largest = larger(largest, total)
            for j in range(body.control, body.control + body.controls):
                gains = work.gains[min(max(t, int(wishes.settling)), task.horizon - 1)]
                work.feedback[t, j] = _variance(body, covariance, gains[j], 0)
        near = NEAR + wishes.clearance + (wishes.sigmas + BEYOND) * math.sqrt(largest)
        for player in range(len(game.bodies)):
            first, failures = game.margins[player, TARGET].first, game.margins[player, FAILURE]
            for c in range(first, failures.stop if task.awaited >> player & 1 else first):
                depth, piece = clause_depth(game.clauses[c], work.at.depths, t)
                work.deviations[c, t], work.noisiest[c, t] = 0.0, -1
                counts = piece >= 0 and in_force(game.clauses[c], task.step + t, task.stopped)
                if (
                    counts
                    and depth * game.clauses[c].weight > -near
                    and (c >= failures.first or depth < near)
                ):
                    _differentiate(game, work, t, piece)
                    work.deviations[c, t], i = _deviation(game, task, covariance, work.room.vectors[0], t)
                    work.noisiest[c, t] = i if c >= failures.first else -1


@compiled
def reserve_steering(game: Tables, task: Any, model: Corrections, work: Work) -> None:
    """Where steering is cut at its bound, noise cannot break that. Keep only what a wrong gain would need."""
    for i in range(len(game.bodies)):
        body, failures = game.bodies[i], game.margins[i, FAILURE]
        for c in range(failures.first, failures.stop if body.kind == BICYCLE else 0):
            piece = game.pieces[game.clauses[c].first]
            if piece.kind == BOUND and piece.point == body.state + PHI:
                for t in range(task.horizon + 1):
                    work.deviations[c, t] = model.spread[body.heading] * abs(work.at.states[t, piece.point])
                    work.noisiest[c, t] = -1


@compiled
def allow_for_hindrance(game: Tables, task: Any, wishes: Preferences, work: Work) -> None:
    """Widen the deviations of the targets with time, so that a plan with time to spare costs less."""
    for player in range(len(game.bodies)):
        first = game.margins[player, TARGET].first
        for c in range(first, game.margins[player, TARGET].stop if task.awaited >> player & 1 else first):
            for t in range(task.horizon + 1):
                work.deviations[c, t] += wishes.hindrance * t * game.dt / game.clauses[c].weight


@inlined
def _variance(body: Any, covariance: Floats, slope: Floats, first: int) -> float:
    """Give the variance of a linear function of one body's state, whose coefficients begin at `first`."""
    variance = 0.0
    for k in range(body.states):
        for column in range(body.states if slope[first + k] != 0.0 else 0):
            variance += slope[first + k] * entry(covariance, body.state + k, column) * slope[first + column]
    return variance


@inlined
def _deviation(game: Tables, task: Any, covariance: Floats, slope: Floats, t: int) -> tuple[float, int]:
    """Give the standard deviation of a depth with this gradient, and the steered car that adds most to it."""
    variance, largest, noisiest = 0.0, 0.0, -1
    for i in range(len(game.bodies)):
        share = _variance(game.bodies[i], covariance, slope, game.bodies[i].state)
        variance += share
        if share > largest:
            largest, noisiest = share, i if game.bodies[i].speed >= 0 and is_free(game, task, i, t) else -1
    return math.sqrt(variance) if 0.0 < variance < FAR else 0.0, noisiest


@inlined
def _standard_score(
    game: Tables, task: Any, wishes: Preferences, work: Work, c: int, t: int
) -> tuple[float, float, float, int]:
    """Give a clause's depth in deviations, the slopes of that in the depth and in a speed, and its piece."""
    clause, deviation, i, slope = game.clauses[c], work.deviations[c, t], work.noisiest[c, t], 0.0
    depth, piece = clause_depth(clause, work.at.depths, t)
    depth += wishes.clearance / clause.weight
    if i >= 0 and depth < 0.0:
        speed = work.speeds[t, i]
        slope = wishes.growth * deviation * speed / (speed * speed + SLOW * SLOW)
        deviation = larger(0.0, deviation + slope * (work.at.states[t, game.bodies[i].speed] - speed))
    precision = 1.0 / (deviation + wishes.least_deviation / clause.weight)
    score = depth * precision if in_force(clause, task.step + t, task.stopped) else -FAR
    return score, precision, -score * precision * slope if deviation > 0.0 else 0.0, piece


@inlined
def _surprise(table: Floats, score: float) -> tuple[float, float, float]:
    """Expand the table around the nearest of its scores. Past the last it goes on as a parabola."""
    row = int(smaller((score - LOWEST_SCORE) / SCORE_STEP + 0.5, len(table) - 1.0))
    rest, slope, curvature = (
        score - LOWEST_SCORE - row * SCORE_STEP,
        entry(table, row, 1),
        entry(table, row, 2),
    )
    return entry(table, row, 0) + rest * (slope + 0.5 * curvature * rest), slope + curvature * rest, curvature


@compiled
def choose_arrivals(game: Tables, task: Any, wishes: Preferences, work: Work) -> None:
    """Ask each player to be in its target at the step when it is deepest inside.

    One that need not stay safe afterwards is asked at the first step that is deep enough, and is done then.
    """
    for player in range(len(game.bodies)):
        work.arrivals[player], work.ends[player], least = 0, task.horizon, FAR
        if not (task.awaited & ~task.avoiding) >> player & 1:
            continue
        for t in range(1, task.horizon + 1):
            worst = -FAR
            for c in range(game.margins[player, TARGET].first, game.margins[player, TARGET].stop):
                worst = larger(worst, _standard_score(game, task, wishes, work, c, t)[0])
            if worst < least and (wishes.stay_safe or least > -wishes.sigmas):
                work.arrivals[player], least = t, worst
        if not wishes.stay_safe and work.arrivals[player] > 0:
            work.ends[player] = work.arrivals[player]


@compiled
def _add_square(game: Tables, task: Any, work: Work, t: int, weight: float, pull: float) -> None:
    """Add the Gauss-Newton model of weight (value + the change in a piece's depth)^2 / 2 to `work.costs`.

    Each body gets its own block. Bodies that share a clause move at once, so each makes good only its share.
    """
    slope, cost, sharers = work.room.vectors[0], work.costs[t], 0
    for i in range(len(game.bodies)):
        touched = False
        for k in range(game.bodies[i].state, game.bodies[i].state + game.bodies[i].states):
            touched |= slope[k] != 0.0
        sharers += touched and is_free(game, task, i, t)
    for i in range(len(game.bodies)):
        x, s, row = game.bodies[i].state, game.bodies[i].states, first_row(game, i)
        for k in range(s):
            if slope[x + k] != 0.0:
                cost[row + k, s] += pull * slope[x + k]
                for column in range(s):
                    cost[row + k, column] += sharers * weight * slope[x + k] * slope[x + column]


@compiled
def _risk_cost(game: Tables, task: Any, wishes: Preferences, work: Work, expand: bool) -> float:
    total, work.worst[0] = 0.0, -FAR
    for player in range(len(game.bodies)):
        first, failures = game.margins[player, TARGET].first, game.margins[player, FAILURE]
        for c in range(first, failures.stop if task.awaited >> player & 1 else first):
            is_failure, arrival = c >= failures.first, work.arrivals[player]
            weight = (1.0 if is_failure else wishes.arrival) / wishes.risk
            for t in range(
                1 if is_failure else max(arrival, 1), 1 + (work.ends[player] if is_failure else arrival)
            ):
                score, by_depth, by_speed, piece = _standard_score(game, task, wishes, work, c, t)
                if not score > -wishes.sigmas - BEYOND or piece < 0:
                    continue
                cost, slope, curvature = _surprise(work.surprise, score)
                total += weight * cost
                work.worst[0] = larger(work.worst[0], score if is_failure else -FAR)
                if expand:
                    _differentiate(game, work, t, piece)
                    if by_speed != 0.0:
                        work.room.vectors[0, game.bodies[work.noisiest[c, t]].speed] += by_speed / by_depth
                    _add_square(
                        game, task, work, t, weight * curvature * by_depth**2, weight * slope * by_depth
                    )
    return total


@compiled
def _comfort_cost(
    game: Tables, task: Any, wishes: Preferences, model: Corrections, work: Work, i: int, expand: bool
) -> float:
    """Charge body i for its controls, its lateral acceleration, and the noise that its speed brings."""
    body, states, vector, total = game.bodies[i], work.at.states, work.square[0], 0.0
    x, s, row, v, heading = body.state, body.states, first_row(game, i), body.speed, body.heading
    noise = 0.5 * (model.per_speed[x] + model.per_speed[x + 1])
    noise += 0.5 * (model.steady[x] + model.steady[x + 1]) / larger(abs(states[0, v]), SLOW)
    moving, parks = wishes.speed * noise * noise, wishes.parking >> i & 1
    for t in range(task.horizon):
        cost = work.costs[t]
        for j in range(body.controls):
            u, unit = work.controls[t, body.control + j], 1.0 / game.controls[body.control + j].scale ** 2
            weight = unit * (
                wishes.effort + wishes.reserve / wishes.risk * unit * work.feedback[t, body.control + j]
            )
            total += 0.5 * weight * u * u if is_free(game, task, i, t) else 0.0
            if expand:
                cost[row + s + 1 + j, s + 1 + j] += weight
                cost[row + s + 1 + j, s] += weight * u
        if v < 0 or not is_free(game, task, i, t) or t >= work.ends[driver(game, task, i, t)]:
            continue
        speed = states[t, v]
        has_parked = parks and t >= work.arrivals[i]
        per_speed = moving + wishes.rolling if has_parked else moving
        turn = (states[t + 1, heading] - states[t, heading]) / game.dt if heading >= 0 else 0.0
        total += 0.5 * (per_speed + wishes.cornering * turn * turn) * speed * speed
        if expand:
            cost[row + v - x, v - x] += per_speed
            cost[row + v - x, s] += per_speed * speed
        if expand and heading >= 0:  # the lateral acceleration, speed * turn, as a function of [x 1 u]
            set_row(vector, 0, speed / game.dt, work.AB[t], heading)
            vector[0, heading - x] -= speed / game.dt
            vector[0, v - x] += turn
            vector[0, s] = speed * turn
            for k in range(s + 1 + body.controls):
                add_row(cost, row + k, wishes.cornering * entry(vector, 0, k), vector, 0)
    return total


@compiled
def evaluate(
    game: Tables, task: Any, wishes: Preferences, model: Corrections, work: Work, expand: bool
) -> float:
    """Return the cost of the measured trajectory. With `expand`, put its quadratic in `work.costs`."""
    for t in range(task.horizon + 1 if expand else 0):
        for row in range(work.costs.shape[1]):
            clear_row(work.costs[t], row)
    total = _risk_cost(game, task, wishes, work, expand)
    for i in range(len(game.bodies)):
        total += _comfort_cost(game, task, wishes, model, work, i, expand)
    return total
