"""A stretch of one role's experience."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evaluation.learning.network import Singles
from evaluation.learning.returns import Flags


class Rollout(NamedTuple):
    """T steps of B episodes, each of which starts again when it ends. Shapes are (T, B) unless given."""

    features: Singles  # (T + 1, B, F): before each action, and after the last
    actions: Singles  # (T, B, A): as drawn, before the environment clips them
    moving: Flags  # the agent had not stopped before the action; other entries are to be ignored
    in_control: Flags  # the agent chose at least one control
    reached: Flags  # before the action
    rewards: Singles
    fails: Flags  # with this action
    target: Singles  # l after the action
    failure: Singles  # g after the action
    last: Flags  # the agent failed, or the horizon came


def join(rollouts: Sequence[Rollout]) -> Rollout:
    """Set rollouts of the same length side by side."""
    return Rollout(*(np.concatenate(parts, axis=1) for parts in zip(*rollouts, strict=True)))
