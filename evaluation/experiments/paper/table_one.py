"""Table I: one car among obstacles, with the algorithms as printed and no control limits."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ra_envs
from evaluation.experiments.episodes import episode_seed
from evaluation.records.statistics import rate
from evaluation.reporting.tables import Table, interval, percent
from ra_solvers import Plan, solve_batch


class Setting(NamedTuple):
    """The arguments of `solve` that the comparisons vary."""

    method: str
    stop: str
    preset: str


Solved = Callable[[Setting], list[Plan]]


class Variant(NamedTuple):
    """A row of the table, with what the paper prints for its 100 starts."""

    name: str
    method: str
    stop: str
    reached: str
    iterations: str
    safe: str


VARIANTS = (
    Variant("PP, to first reach", "pp", "reach", "93", "33.94 (140)", "63"),
    Variant("TC, to first reach", "tc", "reach", "88", "18.6 (77)", "78"),
    Variant("PP, until safe", "pp", "safe", "-", "-", "-"),
    Variant("TC, until safe", "tc", "safe", "-", "-", "84"),
)


def load_field() -> ra_envs.Scenario:
    """Load the scenario as the paper has it."""
    return ra_envs.load_scenario("obstacle_field", control_limits=False)


def solver(scenario: ra_envs.Scenario, episodes: int, seed: int, workers: int) -> Solved:
    """Give a function that solves the starts of `compare` at a setting, and remembers the plans."""
    drawn = [scenario.sample_start(episode_seed(seed, episode)) for episode in range(episodes)]
    states, horizons = zip(*drawn, strict=True)
    return functools.cache(
        lambda setting: solve_batch(scenario.game, states, horizons, **setting._asdict(), workers=workers)
    )


def solve_variants(solved: Solved) -> dict[Variant, list[Plan]]:
    """Solve the starts for each row of the table."""
    return {row: solved(Setting(row.method, row.stop, "paper")) for row in VARIANTS}


def is_safe(plan: Plan) -> bool:
    """Tell whether the car reaches its target and does not fail, before or after."""
    return plan.reached[0] and plan.safe[0]


def _rate(outcomes: list[bool]) -> str:
    return f"{percent(sum(outcomes) / len(outcomes))} {interval(rate(outcomes)._asdict())}"


def _iterations(plans: list[Plan]) -> str:
    counts = [plan.iterations for plan in plans]
    return f"{np.mean(counts):.1f} ({max(counts)})" if counts else "n/a"


def table(solved: dict[Variant, list[Plan]]) -> Table:
    """Set our figures beside the paper's."""
    rows = []
    for row, plans in solved.items():
        reached, safe = _rate([plan.reached[0] for plan in plans]), _rate(list(map(is_safe, plans)))
        successes = _iterations([plan for plan in plans if plan.status == "success"])
        rows.append([row.name, "ours", reached, safe, _iterations(plans), successes])
        if row.safe != "-":
            rows.append(["", "paper", row.reached, row.safe, row.iterations, "-"])
    header = ["method", "source", "reached %", "safe after target %", "iterations", "of successes"]
    caption = (
        f"Ours: {len(solved[VARIANTS[0]]):,} random starts, preset paper, no control limits, with 95% Wilson "
        "intervals. The paper's: 100 starts. Iterations are the mean (and largest), over all starts and over "
        "those that met the stopping rule."
    )
    return Table(header, rows, 2, caption)
