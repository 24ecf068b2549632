"""Reach-avoid games and their iterative linear-quadratic solvers, usable without an environment."""

from ra_solvers.checks import InputError
from ra_solvers.dynamics import Bicycle, Model, Pedestrian
from ra_solvers.game import Game, Handover, Margins, Player
from ra_solvers.observation import Situation, read_situation
from ra_solvers.regions import AllOf, AnyOf, Beyond, Collision, During, Inside, Near, Region, Where
from ra_solvers.shapes import Box, Disk, HalfPlane

__all__ = [
    "AllOf",
    "AnyOf",
    "Beyond",
    "Bicycle",
    "Box",
    "Collision",
    "Disk",
    "During",
    "Game",
    "HalfPlane",
    "Handover",
    "InputError",
    "Inside",
    "Margins",
    "Model",
    "Near",
    "Pedestrian",
    "Player",
    "Region",
    "Situation",
    "Where",
    "read_situation",
]
