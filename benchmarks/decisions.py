"""How long the MPC policy takes to decide, against a step of 100 ms."""

from __future__ import annotations

import numpy as np

import ra_envs
from benchmarks.common import make_parser, milliseconds, print_table, scaled
from benchmarks.results.tables import DISTURBANCES
from evaluation.experiments.episodes import Episode, Start
from evaluation.policies import make_team
from ra_solvers import MPCPolicy

COMBINED = DISTURBANCES["combined"]
# The scenario, the disturbance, the team, and the episodes.
CASES = (
    *(("obstacle_field", noise, "tc", 200) for noise in ("none", "strong", COMBINED)),
    *(("intersection", noise, "tc", 30) for noise in ("none", "strong", COMBINED)),
    ("intersection", "mild", "scripted,car_0=tc", 30),
    ("intersection", "mild", "ppo,car_1=tc", 30),
)
QUICK, STEP = 0.02, 0.1  # s


def decision_times(scenario: str, disturbance: str, roles: str, episodes: int) -> list[float]:
    """Time every decision of each MPC policy, first ones included."""
    env = ra_envs.parallel_env(scenario, disturbance=disturbance)
    team, seconds = make_team(roles, env), []
    planners = [agent for agent, policy in team.items() if isinstance(policy, MPCPolicy)]
    for seed in range(episodes):
        episode = Episode(env, team, Start(seed)).play()
        if episode.error:
            raise RuntimeError(episode.error)
        seconds += [each for agent in planners for each in episode.decisions[agent].seconds]
    return seconds


def main() -> None:
    size, rows = make_parser(__doc__).parse_args().size, []
    for *case, episodes in CASES:  # so that no timed decision loads compiled code
        decision_times(*case, scaled(episodes, 0.1))
    for scenario, disturbance, roles, episodes in CASES:
        seconds = np.array(decision_times(scenario, disturbance, roles, scaled(episodes, size)))
        name = f"{scenario}, {'combined' if disturbance == COMBINED else disturbance}, {roles}"
        limits = f"{np.mean(seconds < QUICK):.2%}", np.sum(seconds > STEP)
        rows.append((name, len(seconds), *milliseconds(seconds), f"{1e3 * seconds.max():.3g}", *limits))
    times = "median, ms", "mean, ms", "99th, ms", "longest, ms"
    print_table(("", "decisions", *times, "under 20 ms", "over 100 ms"), rows)


if __name__ == "__main__":
    main()
