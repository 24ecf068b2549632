"""The solver's times as ratios to those of the released commit, which take turns with them."""

from __future__ import annotations

import tempfile

import numpy as np

from benchmarks.common import make_parser, print_table, scaled, timed
from benchmarks.release import ROOT, released, run_python, side_by_side
from benchmarks.startup import FIRST_PLAN

# Each script prints a list of seconds, and uses only what both versions have.
ONE_CAR = """
import json, time, ra_envs, ra_solvers
scenario = ra_envs.load_scenario("obstacle_field")
def seconds(seed):
    start, horizon = scenario.sample_start(seed)
    began = time.perf_counter()
    plan = ra_solvers.solve(scenario.game, start, horizon)
    plan.{field}
    return time.perf_counter() - began
seconds({count})
print(json.dumps([seconds(seed) for seed in range({count})]))
"""
ITERATION = """
import json
from benchmarks.games import ring
from benchmarks.scaling import iteration_time
game, starts, horizon = ring(8, {count})
print(json.dumps([iteration_time(game, start, horizon) for start in starts]))
"""


def rows(name: str, script: str) -> list[tuple[str, ...]]:
    """Compare the median, mean and 99th percentile of a script's times, each the middle of three rounds."""
    before, after = (
        np.median([[np.median(t), np.mean(t), np.percentile(t, 99)] for t in rounds], axis=0)
        for rounds in side_by_side(script)
    )
    return [
        (f"{name}, {statistic}", f"{1e3 * old:.3g}", f"{1e3 * new:.3g}", f"{old / new:.2f}")
        for statistic, old, new in zip(("median", "mean", "99th"), before, after, strict=True)
    ]


def first_plan() -> tuple[str, ...]:
    times = []
    for tree in (released(), ROOT):
        with tempfile.TemporaryDirectory() as cache:
            times.append(timed(run_python, tree, *FIRST_PLAN, NUMBA_CACHE_DIR=cache)[0])
    return "first plan, nothing compiled", *(f"{1e3 * t:,.0f}" for t in times), f"{times[0] / times[1]:.2f}"


def main() -> None:
    size = make_parser(__doc__).parse_args().size
    table = [
        first_plan(),
        *rows("one car", ONE_CAR.format(count=scaled(2000, size), field="controls")),
        *rows("one car with its gains", ONE_CAR.format(count=scaled(2000, size), field="gains")),
        *rows("an iteration with 8 cars", ITERATION.format(count=scaled(5, size))),
    ]
    print_table(("", "released, ms", "now, ms", "times faster"), table)


if __name__ == "__main__":
    main()
