"""The safety filter's own copies of a game: with room to spare, and with a limit on foresight."""

from __future__ import annotations

from typing import Any

import numpy as np

from ra_solvers.games.compiled.tables import BOUND, FAILURE
from ra_solvers.games.game import Game

ROUNDING = 2e-3  # always kept from failure: hundreds of times the error of a float32 position near 100 m
BOUND_SHARE = 0.1  # of the clearance, kept from bounds on the state. All of it would forbid parking


class PaddedGame(Game):
    """A game whose failure sets are larger by a clearance, or with None are exactly the game's."""

    clearance: float | None

    def __init__(self, game: Game, clearance: float | None) -> None:
        self.__setstate__(game.__getstate__() | {"clearance": clearance})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._ends, pieces = self.tables.clauses["end"], self.tables.pieces.copy()
        if self.clearance is None:
            return
        for first, stop in self.tables.margins[:, FAILURE].tolist():
            for clause in self.tables.clauses[first:stop]:
                own = pieces[clause["first"] : clause["stop"]]
                # Noise grows with speed, so a speed limit needs room in proportion to it.
                speed = np.isin(own["point"], self.tables.bodies["speed"]) * np.abs(own["reach"])
                of_bound = np.maximum(
                    ROUNDING, BOUND_SHARE * self.clearance * (1.0 + speed) / clause["weight"]
                )
                own["reach"] += own["sign"] * np.where(
                    own["kind"] == BOUND, -of_bound, max(ROUNDING, self.clearance)
                )
        self.tables = self.derive(lambda tables: tables._replace(pieces=pieces)).tables

    def foresee(self, bodies: int, until: int) -> None:
        """Until the next call, ignore failures after a step that involve any body in a bit mask."""
        clauses = self.tables.clauses.copy()
        involved = (clauses["bodies"] > 0) & (clauses["bodies"] & bodies != 0)
        clauses["end"] = np.where(involved, np.minimum(self._ends, until), self._ends)
        self.tables = self.derive(lambda tables: tables._replace(clauses=clauses)).tables
