"""The car that solves planning problems: CommonRoad's BMW 320i, from `commonroad-vehicle-models`.

CommonRoad gives a car's position at its centre, and our bicycle model at its rear axle.
"""

from __future__ import annotations

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2

from ra_solvers.checks import Floats

BMW = parameters_vehicle2()
LENGTH, WIDTH = BMW.l, BMW.w  # m
WHEELBASE = BMW.a + BMW.b  # m
CENTRE = BMW.b  # m ahead of the rear axle


def ahead(positions: ArrayLike, headings: ArrayLike, metres: float) -> Floats:
    """Move positions of shape (..., 2) along their headings."""
    return np.asarray(positions) + metres * np.stack([np.cos(headings), np.sin(headings)], axis=-1)


def footprints(
    centres: Floats, headings: Floats, length: float = LENGTH, width: float = WIDTH
) -> NDArray[np.object_]:
    """Make a Shapely rectangle for each of the centres, shape (K, 2)."""
    corners = [
        ahead(ahead(centres, headings, forward * length / 2), headings + np.pi / 2, left * width / 2)
        for forward, left in ((1, 1), (-1, 1), (-1, -1), (1, -1))
    ]
    return np.asarray(shapely.polygons(np.stack(corners, axis=1)))
