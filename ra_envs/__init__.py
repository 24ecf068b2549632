"""Reach-avoid driving games as PettingZoo and Gymnasium environments. Importing this registers their ids."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ra_envs.disturbances import Disturbance, parse_disturbance
from ra_envs.envs import registration
from ra_envs.envs.parallel_vector import ReachAvoidParallelVectorEnv
from ra_envs.envs.wrappers import SafetyFilterWrapper
from ra_envs.scenarios import (
    BUILT_IN,
    ROAD_SCENARIOS,
    SCENARIOS,
    Source,
    load_scenario,
    make_game,
    parse_scenario,
)
from ra_envs.scenarios.scenario import Scenario
from ra_envs.simulation.trace import Trace
from ra_envs.simulation.world import Transition

if TYPE_CHECKING:
    from ra_envs.envs.parallel import ReachAvoidAECEnv, ReachAvoidParallelEnv

__all__ = [
    "BUILT_IN",
    "ROAD_SCENARIOS",
    "SCENARIOS",
    "Disturbance",
    "SafetyFilterWrapper",
    "Scenario",
    "Trace",
    "Transition",
    "env",
    "load_scenario",
    "make_game",
    "parallel_env",
    "parallel_vector_env",
    "parse_disturbance",
    "parse_scenario",
]


def parallel_env(scenario: Source, **options: Any) -> ReachAvoidParallelEnv:
    """Make a PettingZoo environment in which all agents act at once.

    Args:
        scenario: A name in `BUILT_IN`, the path of a TOML or CommonRoad file, a `Scenario` or a `Game`.
        **options: `disturbance` (by default the scenario's own), `reward` ("shaped", "sparse" or a function
            of a `Transition`), `render_mode` (None, "human" or "rgb_array"), those of `Presentation`
            (`observation`, `terminate_at_horizon`, `numeric_infos`) and those of `load_scenario`.
    """
    from ra_envs.envs.parallel import ReachAvoidParallelEnv

    return ReachAvoidParallelEnv(scenario, **options)


def env(scenario: Source, **options: Any) -> ReachAvoidAECEnv:
    """Make the form of `parallel_env` in which agents act in turn."""
    from ra_envs.envs.parallel import ReachAvoidAECEnv

    return ReachAvoidAECEnv(parallel_env(scenario, **options))


def parallel_vector_env(scenario: Source, num_envs: int, **options: Any) -> ReachAvoidParallelVectorEnv:
    """Make `num_envs` copies of `parallel_env` that step together, for multi-agent trainers."""
    return ReachAvoidParallelVectorEnv(scenario, num_envs, **options)


registration.register()
