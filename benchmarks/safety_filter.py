"""What the safety filter prevents in obstacle_field, what it costs in reach, and how long it takes."""

from __future__ import annotations

import numpy as np

import ra_envs
from benchmarks.common import make_parser, print_table, scaled
from benchmarks.success import solved_by
from evaluation.experiments.episodes import Episode, Start
from evaluation.policies import make_team

POLICIES = ("random", "random+filter", "ppo", "ppo+filter")
DISTURBANCES = ("none", "strong", "delay:steps=2")
AGENT = "car_0"


def measure(policy: str, disturbance: str, seeds: range, solvable: set[int]) -> list[object]:
    """Play an episode from each seed, and give a row of the table."""
    env = ra_envs.parallel_env("obstacle_field", disturbance=disturbance)
    team, reached, failed, seconds, replaced = make_team(policy, env), set(), set(), [], 0
    for seed in seeds:
        episode = Episode(env, team, Start(seed)).play()
        if episode.error:
            raise RuntimeError(episode.error)
        trace, decisions = env.trace(), episode.decisions[AGENT]
        reached |= {seed} if trace.reached_at else set()
        failed |= {seed} if trace.failed_at else set()
        seconds += decisions.seconds
        replaced += decisions.interventions or 0
    counts = map(len, (reached, reached - failed, failed, failed & solvable))
    times = " / ".join(f"{1e3 * time:.2g}" for time in np.percentile(seconds, [50, 99]))
    return [disturbance, policy, *counts, f"{replaced / len(seconds):.1%}", times]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + scaled(200, options.size))
    solvable = solved_by("tc", ra_envs.load_scenario("obstacle_field"), seeds)
    print(f"TC has a plan that reaches and stays safe from {len(solvable)} of {len(seeds)} starts.")
    header = ("disturbance", "policy", "reached", "safe after target", "failed", "failed where TC has a plan")
    print_table(
        (*header, "actions replaced", "ms p50 / p99"),
        [measure(policy, noise, seeds, solvable) for noise in DISTURBANCES for policy in POLICIES],
    )


if __name__ == "__main__":
    main()
