"""The time of a solve against Fatrop's, and of a batch on two cores against one."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.common import make_parser, milliseconds, print_table, scaled, timed
from benchmarks.fatrop import Fatrop, is_solution
from benchmarks.success import share
from ra_envs import Scenario, load_scenario
from ra_solvers import solve, solve_batch
from ra_solvers.checks import Floats

REPEATS = 5  # of a batch
TURN = 50  # starts that a solver takes in a row

Solver = Callable[[Floats, int], tuple[float, Floats]]  # from a start and a horizon: its time and controls


class Sample(NamedTuple):
    """One solver's results on many starts."""

    seconds: Floats
    solved: int


def sample(entries: dict[str, tuple[Scenario, Solver]], count: int) -> dict[str, Sample]:
    """Solve each start once, after a warm-up on another.

    The solvers take turns, so that a machine whose speed drifts slows them alike.
    """
    seconds: dict[str, list[float]] = {name: [] for name in entries}
    solved = dict.fromkeys(entries, 0)
    for first in range(0, count, TURN):
        for name, (scenario, solver) in entries.items():
            starts = [scenario.sample_start(seed) for seed in range(first, min(first + TURN, count))]
            solver(*scenario.sample_start(count))
            times, answers = zip(*[solver(*start) for start in starts], strict=True)
            seconds[name] += times
            judged = zip(starts, answers, strict=True)
            solved[name] += sum(is_solution(scenario.game, x0, controls) for (x0, _), controls in judged)
    return {name: Sample(np.array(seconds[name]), solved[name]) for name in entries}


def tc(scenario: Scenario, gains: bool = False) -> tuple[Scenario, Solver]:
    """Time the whole call to `solve`, with its default settings, and if asked the reading of its gains."""

    def solver(start: Floats, horizon: int) -> tuple[float, Floats]:
        seconds, plan = timed(solve, scenario.game, start, horizon)
        return seconds + (timed(getattr, plan, "gains")[0] if gains else 0.0), plan.controls

    return scenario, solver


def fatrop(scenario: Scenario, squared: bool = False) -> tuple[Scenario, Solver]:
    """Time Fatrop from the straight line, leaving out the making of the program and of the guess."""
    peer = Fatrop(scenario.game, squared)

    def solver(start: Floats, horizon: int) -> tuple[float, Floats]:
        peer.program(horizon)
        return timed(peer.solve, start, horizon, peer.guess(start, horizon))

    return scenario, solver


def report_solves(field: Scenario, junction: Scenario, count: int) -> None:
    entries = {
        "Fatrop, obstacle_field": fatrop(field),
        "TC, obstacle_field": tc(field),
        "TC, obstacle_field, with gains": tc(field, gains=True),
        "TC, intersection": tc(junction),
        "Fatrop with squared distances": fatrop(field, squared=True),
    }
    samples = sample(entries, count)
    peer = samples["Fatrop, obstacle_field"]
    print_table(
        ("one solve", "median, ms", "mean, ms", "99th, ms", "solved", "times Fatrop: median", "mean"),
        [
            (
                name,
                *milliseconds(times),
                share(solved, count),
                *(f"{average(peer.seconds) / average(times):.3g}" for average in (np.median, np.mean)),
            )
            for name, (times, solved) in samples.items()
        ],
    )


def batch_row(scenario: Scenario, count: int) -> tuple[str, ...]:
    starts, horizons = zip(*map(scenario.sample_start, range(count)), strict=True)
    arguments = scenario.game, np.array(starts), horizons
    solved = sum(plan.status == "success" for plan in solve_batch(*arguments))
    times = [[timed(solve_batch, *arguments, workers=n)[0] for n in (1, 2)] for _ in range(REPEATS)]
    one, two = np.median(times, axis=0)
    return scenario.name, f"{count / one:.0f}", f"{count / two:.0f}", f"{one / two:.2f}", share(solved, count)


def main() -> None:
    size = make_parser(__doc__).parse_args().size
    field, junction = load_scenario("obstacle_field"), load_scenario("intersection")
    report_solves(field, junction, scaled(500, size))
    print_table(
        ("solve_batch", "solves/s, one core", "solves/s, two", "ratio", "solved"),
        [batch_row(field, scaled(2000, size)), batch_row(junction, scaled(300, size))],
    )


if __name__ == "__main__":
    main()
