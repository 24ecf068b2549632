"""A network's inputs besides the features. They are worked out from the agent's observations and actions.

Under delay the features do not show the actions that are still on their way. So the policy remembers its last
actions, and how its speed and steering angle have changed meanwhile, which shows how late they arrive.

The features list hazards nearest first, so the two edges of a lane swap places at its middle. Sums over the
hazards do not jump there: they grow in proportion to the offset from the middle and to the heading error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ra_envs.simulation.features import HAZARD, HAZARD_ROW, OTHER_ROW, OWN

Singles = NDArray[np.float32]
MOTION = [OWN.index("speed"), OWN.index("steering")]  # among the features
SUMS = 3


class Extras(NamedTuple):
    """Which further inputs follow the features."""

    history: int = 0  # past steps
    hazard_sums: bool = False

    def size(self, actions: int) -> int:
        """Count the further inputs of a role whose action has this many entries."""
        return SUMS * self.hazard_sums + self.history * (actions + len(MOTION))


NO_EXTRAS = Extras()


def sum_hazards(features: Singles) -> Singles:
    """Sum `ahead`, `left` and their product over the hazards, weighted by nearness^4; shape (B, 3)."""
    ahead, left, nearness = (
        features[:, HAZARD_ROW:OTHER_ROW].T.reshape(-1, len(HAZARD), len(features)).swapaxes(0, 1)
    )
    weights = np.square(np.square(nearness))
    return np.column_stack([(weights * term).sum(axis=0) for term in (ahead, left, ahead * left)])


class Inputs:
    """Builds one agent's inputs in each of `count` episodes. It holds their last steps, the latest first."""

    def __init__(self, extras: Extras, count: int, actions: int) -> None:
        self.extras = extras
        self.actions = np.zeros((extras.history, count, actions), np.float32)
        self.motions = np.zeros((extras.history, count, len(MOTION)), np.float32)

    def build(self, features: Singles, starting: NDArray[np.bool_]) -> Singles:
        """Extend features of shape (B, F). An episode that is `starting` has no past action or change."""
        motion = features[:, MOTION]
        self.actions[:, starting], self.motions[:, starting] = 0.0, motion[starting]
        sums = [sum_hazards(features)] if self.extras.hazard_sums else []
        return np.hstack([features, *sums, *self.actions, *(motion - self.motions)])

    def remember(self, features: Singles, actions: Singles) -> None:
        """Note the actions, each within [-1, 1], that were taken on seeing these features."""
        self.actions[1:], self.motions[1:] = self.actions[:-1], self.motions[:-1]
        self.actions[:1], self.motions[:1] = actions, features[:, MOTION]
