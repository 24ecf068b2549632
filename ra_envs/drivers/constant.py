"""A driver that keeps its speed, whatever the others do."""

from __future__ import annotations

import numpy as np

from ra_envs.drivers.base import Driver
from ra_envs.simulation.features import feature_names
from ra_solvers import InputError, Pedestrian
from ra_solvers.checks import Floats

PACE = 2.0  # m/s, of a pedestrian


class ConstantPolicy(Driver):
    """A car keeps its speed and its steering angle. A pedestrian walks straight to its target, and stands.

    Any other body gets zero controls.
    """

    def _act(self, observations: Floats) -> Floats:
        if not isinstance(self.game.players[self.game.index(self.agent)].model, Pedestrian):
            return np.zeros((len(observations), len(self._controls)))
        names = feature_names(self.game, self.agent)
        if observations.shape[1] < len(names):
            raise InputError(
                f"the observation has {observations.shape[1]} entries; expected at least {len(names)}"
            )
        way = observations[:, [names.index("target.ahead"), names.index("target.left")]]
        walking = observations[:, [names.index("reached")]] == 0.0
        actions = np.zeros((len(observations), len(self._controls)))
        actions[:, :2] = walking * PACE * way / self.game.control_scale[self._controls[:2]]
        return np.clip(actions, -1.0, 1.0)
