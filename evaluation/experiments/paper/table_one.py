"""Table I: one car among obstacles, with the algorithms as printed and no control limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import ra_envs
from evaluation.experiments.episodes import episode_seed
from evaluation.records.statistics import rate
from evaluation.reporting.tables import Table, interval, percent
from ra_solvers import Plan, solve_batch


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
    Variant("TC, until safe", "tc", "safe", "-", "-", "84"),
)


def load_field() -> ra_envs.Scenario:
    """Load the scenario as the paper has it."""
    return ra_envs.load_scenario("obstacle_field", control_limits=False)


def solve_variants(
    scenario: ra_envs.Scenario, episodes: int, seed: int, workers: int
) -> dict[Variant, list[Plan]]:
    """Solve the same starts, which are those of `compare`, in each way."""
    drawn = [scenario.sample_start(episode_seed(seed, episode)) for episode in range(episodes)]
    states, horizons = zip(*drawn, strict=True)
    return {
        row: solve_batch(
            scenario.game, states, horizons, method=row.method, preset="paper", stop=row.stop, workers=workers
        )
        for row in VARIANTS
    }


def _rate(outcomes: list[bool]) -> str:
    return f"{percent(sum(outcomes) / len(outcomes))} {interval(rate(outcomes)._asdict())}"


def _iterations(plans: list[Plan]) -> str:
    counts = [plan.iterations for plan in plans]
    return f"{np.mean(counts):.1f} ({max(counts)})" if counts else "n/a"


def table(solved: dict[Variant, list[Plan]]) -> Table:
    """Set our figures beside the paper's."""
    rows = []
    for row, plans in solved.items():
        reached, safe = (
            _rate([p.reached[0] for p in plans]),
            _rate([p.reached[0] and p.safe[0] for p in plans]),
        )
        successes = _iterations([plan for plan in plans if plan.status == "success"])
        rows.append([f"{row.name}", "ours", reached, safe, _iterations(plans), successes])
        rows.append(["", "paper", row.reached, row.safe, row.iterations, "-"])
    header = ["method", "source", "reached %", "safe after target %", "iterations", "of successes"]
    caption = (
        f"Ours: {len(solved[VARIANTS[0]]):,} random starts, preset paper, no control limits, with 95% Wilson "
        "intervals. The paper's: 100 starts. Iterations are the mean (and largest), over all starts and over "
        "those that met the stopping rule."
    )
    return Table(header, rows, 2, caption)
