"""Solves many starts with each method, audits the plans alike, and lays the gaps out as tables."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from evaluation.records.store import writing
from evaluation.reporting.tables import Table, percent
from ra_solvers import Game, NashGap, Plan, TimeConsistency, nash_gap, solve, time_consistency
from ra_solvers.audits.subgame import values_by_arrival
from ra_solvers.checks import Floats

TIME, NASH = CHECKS = ("time", "nash")
FORMAT_VERSION = 1  # of the CSV file
PHASES = ("0", "later", "  before", "  after")


class Request(NamedTuple):
    """What is done with every start."""

    game: Game
    checks: Sequence[str]
    solving: dict[str, Any]  # options of `solve`
    sampling: dict[str, Any]  # options of `time_consistency`
    radius: float | None


class Audited(NamedTuple):
    """One plan and what the audits found."""

    method: str
    episode: int
    plan: Plan
    arrivals: list[int]  # for each player, the first step at which stopping the clock would give J_0
    consistency: TimeConsistency | None
    nash: NashGap | None


def audit(request: Request, method: str, episode: int, state: Floats, horizon: int) -> Audited:
    """Solve one start and audit the plan. Every method's is nudged in the same directions."""
    game, radius = request.game, request.radius
    plan = solve(game, state, horizon, method=method, **request.solving)
    margins = game.margins(plan.states)
    arrivals = values_by_arrival(margins.target, margins.failure).argmin(axis=1)
    consistency = nash = None
    if TIME in request.checks:
        consistency = time_consistency(game, plan, radius=radius, seed=episode, **request.sampling)
    if NASH in request.checks:
        nash = nash_gap(game, plan, radius=radius)
    return Audited(method, episode, plan, arrivals.tolist(), consistency, nash)


def _groups(game: Game, results: list[Audited]) -> Iterator[tuple[list[str], int, list[Audited]]]:
    for method in dict.fromkeys(result.method for result in results):
        for player, agent in enumerate(game.agents):
            yield [method, agent], player, [result for result in results if result.method == method]


def _statistics(gaps: Floats, *functions: Any) -> list[str]:
    return [f"{function(gaps):.3f}" if gaps.size else "n/a" for function in functions]


def _scope(radius: float | None) -> str:
    where = "of any size" if radius is None else f"that keep every body within {radius:g} m"
    return f"Deviations {where} count. The search is local, so each gap is a lower bound."


def plans_table(game: Game, results: list[Audited]) -> Table:
    """Say what was audited, since a gap means little for a plan that has not converged."""
    rows = []
    for names, player, group in _groups(game, results):
        flags = [
            (r.plan.converged, r.plan.reached[player], r.plan.reached[player] and r.plan.safe[player])
            for r in group
        ]
        value = np.median([result.plan.values[player] for result in group])
        rows.append([*names, str(len(group)), *map(str, np.sum(flags, axis=0)), f"{value:.3f}"])
    header = ["method", "agent", "plans", "converged", "reached", "safe after", "median J"]
    caption = "J <= 0 means that the agent reaches its target without failing first."
    if not all(result.plan.converged for result in results):
        caption += " A plan that has not converged has gaps for that reason alone, whatever its method."
    return Table(header, rows, 2, caption)


def consistency_table(request: Request, results: list[Audited]) -> Table:
    """Pool the audited states of all starts, by their step's place in the plan."""
    rows = []
    for names, player, group in _groups(request.game, results):
        found = [(r.consistency, r.arrivals[player]) for r in group if r.consistency]
        steps = np.concatenate([one.steps for one, _ in found])
        early = np.concatenate([one.steps < arrival for one, arrival in found])
        gaps = np.concatenate([one.gaps[..., player] for one, _ in found])
        overturned = np.concatenate([one.overturned[..., player] for one, _ in found])
        later = steps > 0
        for phase, chosen in zip(PHASES, (~later, later, later & early, later & ~early), strict=True):
            means = _statistics(gaps[chosen, 0], np.mean) + _statistics(gaps[chosen, 1:], np.mean)
            share = f"{percent(overturned[chosen].mean())}%" if chosen.any() else "n/a"
            spread = _statistics(gaps[chosen], np.median, np.max)
            rows.append([*names, phase, str(gaps[chosen].size), *means, *spread, share])
    header = ["method", "agent", "steps", "states", "on plan", "near", "median", "max", "overturned"]
    caption = (
        "A gap is J_s under the plan's feedback minus J_s after solving again from step s; at step 0 that is "
        "plain suboptimality. Later steps are split into those before the agent arrives, and the rest. The "
        "mean gap is given on the plan and near it. Overturned: the feedback misses the goal and "
        "solving again meets it. "
    )
    return Table(header, rows, 3, caption + _scope(request.radius))


def nash_table(request: Request, results: list[Audited]) -> Table:
    """Sum up each player's gains over the starts."""
    rows = []
    for names, player, group in _groups(request.game, results):
        found = [result.nash for result in group if result.nash]
        gaps = _statistics(np.array([one.gaps[player] for one in found]), np.mean, np.median, np.max)
        rows.append([*names, *gaps, f"{sum(one.overturned[player] for one in found)} of {len(found)}"])
    caption = (
        "A gap is what an agent gains by a best response while the others keep their feedback. Overturned: "
        "it misses its goal under the plan and meets it by deviating. "
    )
    header = ["method", "agent", "mean", "median", "largest", "overturned"]
    return Table(header, rows, 2, caption + _scope(request.radius))


def _rows(result: Audited) -> Iterator[tuple[Any, ...]]:
    """Yield the check, player, step, sample, value and best value of each search."""
    if (found := result.consistency) is not None:
        for index in np.ndindex(found.values.shape):
            yield (
                TIME,
                index[2],
                found.steps[index[0]],
                index[1],
                found.values[index],
                found.best_values[index],
            )
    if result.nash is not None:
        for player, (value, best) in enumerate(zip(result.nash.values, result.nash.best_values, strict=True)):
            yield NASH, player, 0, 0, value, best


def write_gaps(path: Path, game: Game, results: list[Audited]) -> None:
    """Write a row for every search."""
    names = [
        f"'{agent}" if agent[0] in "=+-@'\t\r" else agent for agent in game.agents
    ]  # text, not a formula
    with writing(path) as file:
        writer = csv.writer(file)
        writer.writerow("version check method episode agent step sample value best_value gap".split())  # noqa: SIM905
        for result in results:
            for check, player, step, sample, value, best in _rows(result):
                place = result.method, result.episode, names[player], step, sample
                writer.writerow([FORMAT_VERSION, check, *place, value, best, value - best])
