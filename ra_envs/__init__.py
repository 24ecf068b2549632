"""Reach-avoid driving games as PettingZoo and Gymnasium environments."""

from ra_envs.disturbances import Disturbance, parse_disturbance
from ra_envs.scenario import Scenario
from ra_envs.scenarios import SCENARIOS, load_scenario, make_game, parse_scenario
from ra_envs.trace import Trace

__all__ = [
    "SCENARIOS",
    "Disturbance",
    "Scenario",
    "Trace",
    "load_scenario",
    "make_game",
    "parse_disturbance",
    "parse_scenario",
]
