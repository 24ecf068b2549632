"""Searches for one player's best response while the others keep their feedback strategies.

The search is the TC subroutine for that player alone, from its strategy and from other guesses. Every
candidate is rolled out and judged by the exact margins, so a gain that is found is real.
"""

from __future__ import annotations

import math
from operator import attrgetter

import numpy as np

from ra_solvers.audits.polish import Pass, polish
from ra_solvers.audits.subgame import Deviations, Response
from ra_solvers.games.compiled.tables import Records
from ra_solvers.games.models import POSITION_TRUST
from ra_solvers.solving import presets
from ra_solvers.solving.presets import BRAKE, DIRECT, GIVEN, LEFT, RIGHT, STRAIGHT, VARIED, Attempt

ROUNDS = 12  # of improving a response, at most
WORTHWHILE = 1e-3  # a round that gains less is the last
CROWD = 3  # players, from which on each guess is costly
FEW = 2  # guesses of a quick search in a crowd, for a player that meets its goal
FOLLOWED = 4  # of the best guesses, which a wide search improves

# These cool much further than `solve`, and all but drop its regularisation: only the exact J counts here.
_SMOOTH = Attempt(
    iterations=60,
    temperature=0.3,
    cooling=0.94,
    radius=1.1,
    shrink=0.95,
    damping=0.01,
    state_damping=0.005,
    overshoot=1.0,
    effort=1e-5,
)
_SHARP = _SMOOTH._replace(temperature=0.015, cooling=0.97, radius=0.4, damping=0.004, state_damping=0.001)
_LATE = _SMOOTH._replace(iterations=40, as_printed=False, cooling=0.92, radius=2.8, shrink=0.89, earliest=0.5)
_BOLD = _SMOOTH._replace(as_printed=False, temperature=1.0, cooling=0.92, radius=5.0, shrink=0.92)
_LAST = _SMOOTH._replace(
    temperature=0.12, cooling=0.97, radius=2.0, damping=0.025, state_damping=0.03, earliest=1.0
)
_NEARBY = presets.pack([_SMOOTH, _SHARP, _LATE, _LAST])
_IMPROVE = _NEARBY[:3]
_EXPLORE = presets.pack(
    [
        _SMOOTH._replace(guess=GIVEN, temperature=0.7, damping=0.05),
        _LAST._replace(guess=GIVEN),
        _BOLD._replace(guess=STRAIGHT, iterations=40),
        _SMOOTH._replace(guess=DIRECT, iterations=40),
        _SMOOTH._replace(guess=BRAKE, iterations=30, temperature=1.3, cooling=0.82, shrink=0.91),
        *(
            kind._replace(guess=turn)
            for turn in (LEFT, RIGHT)
            for kind in (_BOLD._replace(earliest=1.0), _LAST)
        ),
        _BOLD._replace(guess=VARIED, radius=1.4, earliest=0.5),
        _LATE._replace(guess=VARIED + 3, radius=14.0, shrink=0.84, damping=0.04, state_damping=0.025),
    ]
)
_MORE = presets.pack(
    [kind._replace(guess=VARIED + k) for k, kind in enumerate([_BOLD, _SMOOTH, _LATE, _LAST] * 8)]
)
_QUICK_POLISH = (Pass(unit=2.0, lateness=0.0, iterations=8), Pass(0.5, 1.0, 6))
_FULL_POLISH = (Pass(3.0, 0.0, 15), Pass(0.5, 1.0, 15), Pass(1.0, 0.0, 15))
_VALUE = attrgetter("value")


def _fitted(attempts: Records, radius: float | None) -> Records:
    """Keep steps and smoothing within the size of a neighbourhood."""
    if radius is None:
        return attempts
    fitted = np.tile(attempts, 2)
    fitted["radius"] = np.minimum(fitted["radius"], radius / POSITION_TRUST)
    fitted["temperature"] *= np.minimum(1.0, np.repeat([radius, radius / 5], len(attempts)))
    return fitted


def _improve(deviations: Deviations, best: Response) -> Response:
    for _ in range(ROUNDS):
        found = deviations.search(best, _fitted(_IMPROVE, deviations.radius))
        before, best = best.value, min(best, found, key=_VALUE)
        if best.value > before - WORTHWHILE:
            break
    return best


def _polished(deviations: Deviations, best: Response, passes: tuple[Pass, ...]) -> Response:
    for settings in passes:
        best = polish(deviations, best, settings)
    return best


def best_response(deviations: Deviations, wide: bool) -> Response:
    """Search for a player's least J. The result is never worse than its strategy.

    Args:
        wide: Try more guesses, follow up several and polish for longer, at about ten times the cost.
    """
    at, radius = deviations.at, deviations.radius
    own = deviations.judge(deviations.kept)
    floor = at.game.margins(at.state[None], step=at.step, stopped=at.stopped).failure[deviations.player, 0]
    if own.value <= floor or not deviations.owned.any():  # J >= g at the first state, whatever follows
        return own
    if own.value == math.inf and radius is not None:  # there is no path to be near
        return own
    guesses = _EXPLORE if radius is None else _fitted(_NEARBY, radius)
    if radius is None and own.value <= 0.0 and len(at.game.players) >= CROWD:
        # It meets its goal already, and among others a polish gains more than further guesses, for less.
        best = min(own, deviations.search(own, guesses if wide else guesses[:FEW]), key=_VALUE)
        if not wide:
            return _polished(deviations, best, _QUICK_POLISH)
    elif not wide:
        return _improve(deviations, min(own, deviations.search(own, guesses), key=_VALUE))
    else:
        guesses = np.concatenate([guesses, _MORE]) if radius is None else guesses
        found = sorted((deviations.search(own, guesses[k : k + 1]) for k in range(len(guesses))), key=_VALUE)
        starts = [own, *(response for response in found[:FOLLOWED] if response.value < math.inf)]
        best = min((_improve(deviations, start) for start in starts), key=_VALUE)
    starts = [own] if best is own else [own, best]
    return min((_polished(deviations, start, _FULL_POLISH) for start in starts), key=_VALUE)
