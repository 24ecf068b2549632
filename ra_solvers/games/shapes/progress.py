"""The end of a route, as a shape whose distance is measured along the route."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.boxes import seen_from
from ra_solvers.games.compiled.tables import BOX, Records
from ra_solvers.games.shapes.base import Gap, Numbers, Shape
from ra_solvers.kernels.elementary import larger
from ra_solvers.kernels.jit import inlined


@dataclass(frozen=True, eq=False)
class Progress(Shape):
    """The points beside a path, shape (K, 2), from `length` metres along it on. Only the solver uses it."""

    path: Floats
    length: float
    velocity = (0.0, 0.0)

    numbers = property(lambda self: (self.length, len(self.path) - 1.0, 0.0, 0.0))

    @property
    def boxes(self) -> Records:  # type: ignore[override]
        stretches, edges = np.diff(self.path, axis=0), np.zeros(len(self.path) - 1, BOX)
        lengths = np.maximum(np.hypot(*stretches.T), 1e-9)
        edges["x"], edges["y"] = (self.path[:-1] + stretches / 2).T
        (edges["cos"], edges["sin"]), edges["length"] = stretches.T / lengths, lengths / 2
        return edges

    @staticmethod
    @inlined
    def gap(numbers: Numbers, boxes: Records, x: float, y: float, step: int) -> Gap:
        least, left_to_go, found = math.inf, numbers[0], Gap(0.0, 0.0, 0.0, False)
        for k in range(int(numbers[1])):
            edge = boxes[k]
            ahead, left = seen_from(edge, x, y)
            squared = larger(abs(ahead) - edge.length, 0.0) ** 2 + left * left
            if squared < least:
                least, found = squared, Gap(left_to_go - edge.length - ahead, -edge.cos, -edge.sin, False)
            left_to_go -= 2.0 * edge.length
        return found
