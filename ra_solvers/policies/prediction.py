"""Notices players who do not follow a planner's prediction, and predicts them more simply.

Two predictions of each body's control compete: the plan's, and that it goes on as before. Noise spoils both
alike, so a body counts as deviating only when the plan does clearly worse, and then for the whole episode.
"""

from __future__ import annotations

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.compiled import evaluate
from ra_solvers.games.game import Game
from ra_solvers.ilq.problem import Strategy

MEMORY = 0.8  # share of the past errors kept at each step
SMOOTHING = 0.5  # share of the past kept in a body's recent control
ODDS = 2.0  # how many times larger the plan's error must be
TOLERANCE = 0.1  # summed squared error that is ignored, with controls as shares of their limits
DIFFERENCE = 1e-3  # step of a finite difference


def infer_control(game: Game, before: Floats, guess: Floats, after: Floats) -> Floats:
    """Find the joint control, near `guess`, that best explains one step. Both are shares of the limits."""
    pair, trig = np.array([before, before]), np.zeros((len(game.players), 3))
    ends = np.empty((game.control_size + 1, game.state_size))
    controls = (guess + DIFFERENCE * np.eye(len(ends), game.control_size, -1)) * game.control_scale
    for end, control in zip(ends, controls, strict=True):
        evaluate.simulate(game.tables, pair, control[None], trig, 0)
        end[:] = pair[1]
    if not np.isfinite(ends).all():
        return guess
    return guess + np.linalg.lstsq((ends[1:] - ends[0]).T / DIFFERENCE, after - ends[0], rcond=1e-6)[0]


class DeviationDetector:
    """What one planner has seen of the others during an episode.

    Args:
        watched: The bit mask of the players who may turn out to deviate.
    """

    def __init__(self, game: Game, watched: int) -> None:
        self.game = game
        self.watched = watched
        self.mask = 0
        self._recent: Floats | None = None
        self._errors = np.zeros((2, game.control_size))  # of the plan, and of going on as before

    def observe(self, step: int, before: Floats, planned: Floats, after: Floats) -> None:
        """Compare the step from `before` to `after` with the joint control that was planned for it."""
        game = self.game
        predicted = planned / game.control_scale
        applied = infer_control(game, before, predicted, after)
        if self._recent is None:
            self._recent = applied
            return
        self._errors = MEMORY * self._errors + (np.array([predicted, self._recent]) - applied) ** 2
        self._recent = SMOOTHING * self._recent + (1 - SMOOTHING) * applied
        excess = np.bincount(game.owners(step), self._errors[0] - ODDS * self._errors[1])
        self.mask |= self.watched & sum(1 << int(player) for player in np.flatnonzero(excess > TOLERANCE))

    def predict(self, strategy: Strategy, step: int, players: int) -> Strategy:
        """Copy a strategy that begins at `step`, with those players going on as they are."""
        game, table = self.game, self.game.tables.controls
        steps = step + np.arange(len(strategy.controls))[:, None]
        theirs = players >> np.where(steps >= table["handover"], table["receiver"], table["body"]) & 1 == 1
        coasts = game.tables.bodies["speed"][table["body"]] >= 0  # a body with a speed keeps it by itself
        held = 0.0 if self._recent is None else np.where(coasts, 0.0, self._recent * game.control_scale)
        controls = np.where(theirs, held, strategy.controls)
        return Strategy(strategy.states, controls, np.where(theirs[:, :, None], 0.0, strategy.gains))
