"""Learned baselines. Loading and running one needs only NumPy; `training` needs the extra `train`."""

from functools import partial

from evaluation.learning.loading import NAMES, load_policy, shipped_policies
from evaluation.learning.network import LearnedPolicy
from ra_solvers.policies.registry import register

__all__ = ["LearnedPolicy", "load_policy", "shipped_policies"]

for _name in NAMES:
    register(_name, partial(load_policy, _name, statistics=None), "learned")
