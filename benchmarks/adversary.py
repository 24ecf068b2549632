"""How long decisions take in defensive_driving, with the global search and with the local one."""

from __future__ import annotations

import time

import numpy as np

import ra_envs
from benchmarks.common import make_parser, print_table, scaled
from evaluation.policies import make_team

LOCAL = "tc:search=local"
PAIRINGS = (("tc", LOCAL), ("tc", "tc"), ("tc", "lane-chaser"), ("pp", LOCAL), (LOCAL, LOCAL))


def measure(policies: tuple[str, str], episodes: int) -> list[list[object]]:
    """Time each planner's decisions while it has a say, in processor time, and give a row for each."""
    env = ra_envs.parallel_env("defensive_driving")
    (ego, oncoming), t_react = env.game.agents, env.game.handovers[0].step
    team = make_team(f"{ego}={policies[0]},{oncoming}={policies[1]}", env)
    seconds: dict[str, list[float]] = {agent: [] for agent in team if hasattr(team[agent], "plan")}
    for seed in (episodes, *range(episodes)):  # the first loads the compiled code, and is not timed
        observations, _ = env.reset(seed=seed)
        getattr(team[oncoming], "seed", int)(seed)
        step = 0
        while ego in env.agents:
            actions = {}
            for agent in env.agents:
                began = time.process_time()
                actions[agent] = team[agent].predict(observations[agent])[0]
                if seed < episodes and agent in seconds and (agent == ego or step < t_react):
                    seconds[agent].append(time.process_time() - began)
            observations, step = env.step(actions)[0], step + 1
    return [
        [
            *policies,
            agent,
            len(own),
            *(f"{1e3 * each:.1f}" for each in (np.mean(own), *np.percentile(own, [50, 99, 100]))),
        ]
        for agent, own in seconds.items()
    ]


def main() -> None:
    episodes = scaled(100, make_parser(__doc__).parse_args().size)
    header = ("ego", "oncoming", "deciding", "decisions", "mean (ms)", "median", "99%", "longest")
    print_table(header, [row for policies in PAIRINGS for row in measure(policies, episodes)])


if __name__ == "__main__":
    main()
