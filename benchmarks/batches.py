"""The MPC policy on a batch, alone and driving the others of a vector environment, against the release."""

from __future__ import annotations

import numpy as np

from benchmarks.common import make_parser, print_table, scaled
from benchmarks.release import side_by_side

# It prints the seconds for each copy and step, in `predict` and in `step`, and uses what both versions have.
SCRIPT = """
import json, time, gymnasium, ra_envs, ra_solvers
env = gymnasium.make_vec("ra_envs/{name}-v0", num_envs={copies}, disturbance="{disturbance}")
policy = ra_solvers.MPCPolicy(ra_envs.make_game("{scenario}"), "car_0")
for steps in (5, 60):
    observations, deciding, stepping = env.reset(seed=0)[0], 0.0, 0.0
    for _ in range(steps):
        began = time.perf_counter()
        actions = policy.predict(observations)[0]
        decided = time.perf_counter()
        observations = env.step(actions)[0]
        deciding, stepping = deciding + decided - began, stepping + time.perf_counter() - decided
print(json.dumps([deciding / steps / {copies}, stepping / steps / {copies}]))
"""
GAMES = {"ObstacleField": "obstacle_field", "Intersection": "intersection"}


def main() -> None:
    copies, rows = scaled(32, make_parser(__doc__).parse_args().size), []
    for name, scenario in GAMES.items():
        for disturbance in ("none", "mild"):
            script = SCRIPT.format(name=name, scenario=scenario, disturbance=disturbance, copies=copies)
            before, after = (np.median(rounds, axis=0) for rounds in side_by_side(script))
            calls = ("predict", 'step, others="tc"') if scenario == "intersection" else ("predict",)
            for call, old, new in zip(calls, before, after, strict=False):
                cells = f"{1e6 * old:.0f}", f"{1e6 * new:.0f}", f"{old / new:.2f}"
                rows.append((f"{scenario}, {disturbance}, {call}", *cells))
    print_table(("for each copy and step", "released, µs", "now, µs", "times faster"), rows)


if __name__ == "__main__":
    main()
