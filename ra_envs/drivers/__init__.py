"""Simple drivers: baselines for any comparison, and background traffic."""

from ra_envs.drivers.scripted import ScriptedPolicy
from ra_envs.drivers.uniform import RandomPolicy
from ra_solvers.policies.registry import register

__all__ = ["RandomPolicy", "ScriptedPolicy"]

register("random", RandomPolicy, "driver")
register("scripted", ScriptedPolicy, "driver")
