"""Compare a policy of your own with the solvers, with and without noise, and read the numbers.

python examples/evaluate.py [EPISODES]
"""

import math
import sys

import numpy as np

import evaluation
from ra_solvers import read_situation

TARGET = (6.0, 40.0)


def beeline(env, agent):
    """Make a driver that steers for the target at 8 m/s, and sees no obstacle."""

    def act(observation):
        x, y, heading, steering, speed = read_situation(env.game, observation).state
        bearing = math.remainder(math.atan2(TARGET[1] - y, TARGET[0] - x) - heading, math.tau)
        return np.clip([5 * (np.clip(bearing, -0.4, 0.4) - steering), (8 - speed) / 3], -1, 1)

    return act


if __name__ == "__main__":
    results = evaluation.compare(
        "obstacle_field",
        ["pp:stop=safe", "tc", beeline],  # with the same stopping rule, they differ in the subroutine alone
        disturbances=["none", "strong"],
        episodes=int(sys.argv[1]) if len(sys.argv) > 1 else 50,
        progress=True,
    )
    results.show()

    for pair in results.summary["answers"]["subroutine"]:
        gain = 100 * pair["gain"]["difference"]
        print(f"Disturbance {pair['disturbance']}: TC gains {gain:.0f} points, p = {pair['p_value']:.2g}")
