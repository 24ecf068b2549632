"""Learned baselines. Loading and running one needs only NumPy; `training` needs the extra `train`."""

from evaluation.learning.loading import load_policy, shipped_policies
from evaluation.learning.network import LearnedPolicy

__all__ = ["LearnedPolicy", "load_policy", "shipped_policies"]
