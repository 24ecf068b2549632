"""How often one open-loop solve succeeds. Every plan is rolled out again and judged by the exact margins."""

from __future__ import annotations

import numpy as np

from benchmarks.common import make_parser, print_table, scaled
from benchmarks.fatrop import Fatrop, is_solution
from benchmarks.games import UNTUNED, Problem
from ra_envs import Scenario, load_scenario
from ra_solvers import solve_batch


def share(count: int, total: int) -> str:
    """Word a count with its percentage."""
    return f"{count} of {total} ({count / max(total, 1):.1%})"


def solved_by(method: str, scenario: Scenario, seeds: range) -> set[int]:
    """Find the seeds from whose starts every player reaches its target and stays safe."""
    starts, horizons = zip(*map(scenario.sample_start, seeds), strict=True)
    plans = solve_batch(scenario.game, np.array(starts), horizons, method=method)
    judged = zip(seeds, starts, plans, strict=True)
    return {seed for seed, start, plan in judged if is_solution(scenario.game, start, plan.controls)}


def rate_of_tc(problem: Problem, preset: str) -> str:
    """Tell from how many starts every player reaches its target and stays safe."""
    game, starts, horizon = problem
    plans = solve_batch(game, starts, horizon, preset=preset)
    solved = sum(is_solution(game, x0, plan.controls) for x0, plan in zip(starts, plans, strict=True))
    return share(solved, len(starts))


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    field, junction = load_scenario("obstacle_field"), load_scenario("intersection")

    seeds, peer = (
        range(options.first_seed, options.first_seed + scaled(500, options.size)),
        Fatrop(field.game),
    )
    solved = {
        "TC": solved_by("tc", field, seeds),
        "PP": solved_by("pp", field, seeds),
        "Fatrop, five guesses": {seed for seed in seeds if peer.can_solve(*field.sample_start(seed))},
    }
    solvable = solved["TC"] | solved["Fatrop, five guesses"]
    print_table(
        ("obstacle_field", "safe after the target", "of those that TC or Fatrop solves"),
        [
            (name, share(len(own), len(seeds)), share(len(own & solvable), len(solvable)))
            for name, own in solved.items()
        ],
    )
    print("\nSeeds that Fatrop solves and TC does not:", sorted(solvable - solved["TC"]) or "none")

    seeds = range(options.first_seed, options.first_seed + scaled(300, options.size))
    print_table(
        ("intersection", "all three safe after the target"),
        [("TC", share(len(solved_by("tc", junction, seeds)), len(seeds)))],
    )

    problems = [make(scaled(200, options.size), options.first_seed) for make in UNTUNED]
    print_table(
        ("game not tuned on", "TC, robust", "TC, paper"),
        [(one.game.name, rate_of_tc(one, "robust"), rate_of_tc(one, "paper")) for one in problems],
    )


if __name__ == "__main__":
    main()
