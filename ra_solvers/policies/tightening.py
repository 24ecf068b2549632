"""The games that the safety filter derives: with tightened constraints, and with a limited lookahead."""

from __future__ import annotations

from functools import partial

import numpy as np

from ra_solvers.games.compiled.tables import BOUND, FAILURE, Tables
from ra_solvers.games.game import Game

ROUNDING = 2e-3  # always kept from failure: hundreds of times the error of a float32 position near 100 m
BOUND_SHARE = 0.1  # of the clearance, kept from bounds on the state. All of it would forbid parking


def tighten(game: Game, clearance: float) -> Game:
    """Derive the game whose failure sets are larger by a clearance, in metres."""
    return game.derive(partial(_tighten, clearance))


def limit_lookahead(game: Game, bodies: int, until: int) -> Game:
    """Derive the game that ignores, after a step, the failures that involve any body in a bit mask."""
    return game.derive(partial(_limit_lookahead, bodies, until)) if bodies else game


def _tighten(clearance: float, tables: Tables) -> Tables:
    pieces = tables.pieces.copy()
    for first, stop in tables.margins[:, FAILURE].tolist():
        for clause in tables.clauses[first:stop]:
            own = pieces[clause["first"] : clause["stop"]]
            # Noise grows with speed, so a speed limit needs room in proportion to it.
            speed = np.isin(own["point"], tables.bodies["speed"]) * np.abs(own["reach"])
            of_bound = np.maximum(ROUNDING, BOUND_SHARE * clearance * (1.0 + speed) / clause["weight"])
            own["reach"] += own["sign"] * np.where(own["kind"] == BOUND, -of_bound, max(ROUNDING, clearance))
    return tables._replace(pieces=pieces)


def _limit_lookahead(bodies: int, until: int, tables: Tables) -> Tables:
    clauses = tables.clauses.copy()
    involved = (clauses["bodies"] > 0) & (clauses["bodies"] & bodies != 0)
    clauses["end"][involved] = np.minimum(clauses["end"][involved], until)
    return tables._replace(clauses=clauses)
