"""The reach-avoid objective J_t = max(g_t, min(l_t, J_{t+1})), J_{T+1} = inf, and its critical times.

A player with no target left minimises J_t = max(g_t, J_{t+1}) instead. Plans are judged by the exact
margins. They are improved on *planning* margins, which may be weighted, padded and smoothed.
"""

from __future__ import annotations

import math
from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.margins import clause_row, larger, smaller
from ra_solvers.games.compiled.tables import FAILURE, FAR, TARGET, Tables
from ra_solvers.ilq.data import OPTIMUM, SAFE, Options, Work
from ra_solvers.kernels.elementary import decay
from ra_solvers.kernels.jit import compiled, inlined

RAMP = 8  # steps over which the clearance grows from nothing: the nearest states can hardly be moved
BRISK = 8.0  # m/s at which the clearance from failure has doubled
CUTOFF = 5.0  # temperatures below the largest term at which a term of a log-sum-exp is dropped
NEGLIGIBLE = 0.01  # a smoothed reset that keeps less than this of the future is a pinch point
UNREACHED, UNSAFE = 64.0, 2.0  # what each such player adds to a score; 16 UNSAFE < 1 UNREACHED


@inlined
def padding(clearance: float, t: int) -> float:
    """Return what is added to both planning margins t steps ahead."""
    return clearance * min(t, RAMP) / RAMP


@inlined
def headway(game: Tables, work: Work, pad: float, t: int, player: int) -> float:
    """Return what a player's speed adds to its padded failure margin, which makes slower plans better."""
    speed = game.bodies[player].speed
    return pad / BRISK * abs(work.at.states[t, speed]) if speed >= 0 else 0.0


@inlined
def values_to_go(target: Floats, failure: Floats, horizon: int, values: Floats) -> None:
    """Fill `values[t]` with the exact J_t for t = 0 ... horizon."""
    value = FAR
    for t in range(horizon, -1, -1):
        value = values[t] = larger(failure[t], smaller(target[t], value))


@inlined
def _weigh_clauses(game: Tables, count: int, temperature: float, work: Work, player: int, side: int) -> None:
    """Fill `work.weights` and `work.totals` for one weighted margin."""
    at, top, total = work.at, work.weighted[player, side], work.totals[side]
    for t in range(count):
        total[t] = 0.0
    for k in range(game.margins[player, side].first, game.margins[player, side].stop):
        clause, weight = game.clauses[k], work.weights[k]
        depth, worth = at.depths[clause_row(clause, at, count)], clause.weight
        begin, end, bodies, sharpness = clause.begin, clause.end, clause.bodies, 1.0 / temperature
        for t in range(count):  # `in_force` on local copies, which lets the loop vectorise
            gap = (worth * depth[t] - top[t]) * sharpness
            counts = (begin <= at.steps[t]) & (at.steps[t] <= end) & (at.stopped[t] & bodies != bodies)
            weight[t] = decay(gap) if counts & (gap > -CUTOFF) else 0.0
            total[t] += weight[t]


@inlined
def _blend(critical: Any, margin: float, total: float, future: float, temperature: float) -> float:
    """Return max(margin, future), smoothed over the future and the margin's clauses, and note the shares."""
    top, mine, theirs = larger(margin, future), 1.0, 0.0
    if temperature > 0.0:
        gap = abs(margin - future) * (1.0 / temperature)
        lesser = decay(-gap) if gap < CUTOFF else 0.0
        mine, theirs = (1.0, lesser) if margin >= future else (lesser, 1.0)
        total = mine * total + theirs
        if total > 1.0:
            top, mine, theirs = top + temperature * math.log(total), mine / total, theirs / total
    critical.keep, critical.share = theirs, mine
    return top


@inlined
def _arrival(task: Any, clearance: float, target: Floats, earliest: int) -> int:
    """Find the first step, from `earliest` on, that is well inside the target; or else the last."""
    for t in range(earliest, task.horizon):
        if target[t] + padding(clearance, t) <= 0.0:
            return t
    return task.horizon


@compiled
def find_critical_times(
    game: Tables, task: Any, options: Options, attempt: Any, work: Work, player: int
) -> None:
    """Run the recursion backward and mark where a margin, not the future, sets J_t (Alg. 3, first loop)."""
    margins = work.at.margins[player] if attempt.as_printed else work.weighted[player]
    clearance, temperature, avoiding = options.clearance, attempt.temperature, task.avoiding >> player & 1
    if temperature > 0.0:
        for side in range(2):
            _weigh_clauses(game, task.horizon + 1, temperature, work, player, side)
    # No control moves the first state, so a pinch point there would leave the solver nothing to improve.
    first = 0 if attempt.as_printed else 1
    earliest, latest = max(first, int(attempt.earliest * task.horizon)), -1 if avoiding else task.horizon
    if attempt.avoids_after_arrival and options.stop == SAFE and not avoiding:
        # Inside a target every step is a reset, which would hide a drift toward failure until too late.
        latest = _arrival(task, clearance, margins[TARGET], earliest)
    value = -FAR
    for t in range(task.horizon, -1, -1):
        target, failure = work.critical[player, t, TARGET], work.critical[player, t, FAILURE]
        target.keep = failure.keep = 1.0
        pad = padding(clearance, t)
        danger = margins[FAILURE, t] + headway(game, work, pad, t, player)
        value -= pad  # the same as padding both margins
        if t == latest or (earliest <= t < latest and margins[TARGET, t] <= value):
            value = _blend(target, margins[TARGET, t], work.totals[TARGET, t], -FAR, temperature)
        if t >= first and danger >= value - CUTOFF * temperature:
            value = _blend(failure, danger, work.totals[FAILURE, t], value, temperature)
        value += pad


@inlined
def _latest_pinch_point(task: Any, work: Work, player: int) -> int:
    """Find the step that sets the unsmoothed J_0, the latest if several tie, as for a body at rest."""
    margins, avoiding = work.weighted[player], task.avoiding >> player & 1
    value, pinch = -FAR if avoiding else FAR, 0
    for t in range(task.horizon, 0, -1):
        now = larger(margins[FAILURE, t], value if avoiding else smaller(margins[TARGET, t], value))
        if now != value:
            value, pinch = now, t
    return pinch


@inlined
def keep_pinch_point(task: Any, attempt: Any, work: Work, player: int) -> None:
    """Drop every critical time after the one that sets J_0, which turns Alg. 3 into Alg. 2.

    Past the pinch point the cost-to-go is then zero, so Alg. 3's reset is Alg. 2's sum. Smoothing can
    make an earlier step look like the pinch point, and must not hide the true one.
    """
    passed, true_pinch = False, 0 if attempt.as_printed else _latest_pinch_point(task, work, player)
    for t in range(task.horizon + 1):
        target, failure = work.critical[player, t, TARGET], work.critical[player, t, FAILURE]
        if passed and t > true_pinch:
            target.keep = failure.keep = 1.0
        passed |= target.keep * failure.keep < NEGLIGIBLE


@compiled
def score(game: Tables, task: Any, options: Options, work: Work) -> tuple[float, float]:
    """Rank the current trajectory by the awaited players' unsmoothed margins; lower is better.

    Returns:
        The score: above 0 while a player misses its goal, below 0 once none does, and -1 when all keep
        the clearance too. Then a continuous measure of how much is missing, to tell progress by.
    """
    penalty = violation = shortfall = total = 0.0
    for player in range(len(game.bodies)):
        if not task.awaited >> player & 1:
            continue
        margins = work.at.margins[player] if options.stop == OPTIMUM else work.weighted[player]
        avoiding = task.avoiding >> player & 1
        stay_safe = avoiding or options.stop == SAFE
        value = padded = -FAR if avoiding else FAR
        worst, intrusion = -FAR, 0.0
        for t in range(task.horizon, 0, -1):
            target, failure, pad = margins[TARGET, t], margins[FAILURE, t], padding(options.clearance, t)
            value = larger(failure, smaller(target, value))
            padded = smaller(target + pad, padded)
            danger = failure + pad + headway(game, work, pad, t, player)
            if stay_safe:
                worst = larger(worst, failure)
                intrusion += larger(danger, 0.0) ** 2
            else:
                padded = larger(danger, padded)
        value, padded = smaller(margins[TARGET, 0], value), smaller(margins[TARGET, 0], padded)
        total += value
        penalty += (UNREACHED if value > 0.0 and not avoiding else 0.0) + (UNSAFE if worst > 0.0 else 0.0)
        violation += larger(larger(value, worst), 0.0)
        shortfall += intrusion + larger(padded, 0.0) ** 2
    if options.stop == OPTIMUM:
        return total, total
    if penalty > 0.0:
        return penalty + violation / (1.0 + violation), violation
    return -1.0 / (1.0 + shortfall), -1.0 / (1.0 + shortfall)
