"""Searches for one player's best response while the others keep their feedback strategies.

The search is the TC subroutine for that player alone, from its strategy and from other guesses. Every
candidate is rolled out and judged by the exact margins, so a gain that is found is real.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ra_solvers import engine, presets
from ra_solvers.checks import Floats
from ra_solvers.dynamics import POSITION_TRUST
from ra_solvers.engine import Task
from ra_solvers.game import Game
from ra_solvers.ilq import data
from ra_solvers.ilq.data import Strategy
from ra_solvers.kernels.tables import Records
from ra_solvers.plan import Plan
from ra_solvers.presets import BRAKE, GIVEN, LEFT, RIGHT, STRAIGHT, VARIED, Attempt
from ra_solvers.settings import MAX_ITERATIONS, check_settings, make_options

ROUNDS = 12  # of improving the best response so far, at most
WORTHWHILE = 1e-3  # a round that gains less is the last
BISECTIONS = 7  # of a deviation that leaves the neighbourhood

# These cool much further than `solve`, and all but drop its regularisation: only the exact J counts here.
_SMOOTH = Attempt(
    iterations=60,
    temperature=0.3,
    cooling=0.94,
    radius=1.1,
    shrink=0.95,
    damping=0.01,
    stiffness=0.005,
    overshoot=1.0,
    effort=1e-5,
)
_SHARP = _SMOOTH._replace(temperature=0.015, cooling=0.97, radius=0.4, damping=0.004, stiffness=0.001)
_LATE = _SMOOTH._replace(iterations=40, as_printed=False, cooling=0.92, radius=2.8, shrink=0.89, earliest=0.5)
_BOLD = _SMOOTH._replace(as_printed=False, temperature=1.0, cooling=0.92, radius=5.0, shrink=0.92)
_LAST = _SMOOTH._replace(
    temperature=0.12, cooling=0.97, radius=2.0, damping=0.025, stiffness=0.03, earliest=1.0
)
_NEARBY = [_SMOOTH, _SHARP, _LATE, _LAST]
_IMPROVE = presets.pack(_NEARBY[:3])
_EXPLORE = presets.pack(
    [
        _SMOOTH._replace(guess=GIVEN, temperature=0.7, damping=0.05),
        _LAST._replace(guess=GIVEN),
        _BOLD._replace(guess=STRAIGHT, iterations=40),
        _SMOOTH._replace(guess=BRAKE, iterations=30, temperature=1.3, cooling=0.82, shrink=0.91),
        *(
            kind._replace(guess=turn)
            for turn in (LEFT, RIGHT)
            for kind in (_BOLD._replace(earliest=1.0), _LAST)
        ),
        _BOLD._replace(guess=VARIED, radius=1.4, earliest=0.5),
        _LATE._replace(guess=VARIED + 3, radius=14.0, shrink=0.84, damping=0.04, stiffness=0.025),
    ]
)
_SETTINGS = check_settings("tc", "robust", "reach", MAX_ITERATIONS)


class Subgame(NamedTuple):
    """What is left of a game at some step, with everyone's strategy for it."""

    game: Game
    state: Floats
    step: int
    stopped: tuple[str, ...]
    strategy: Strategy  # with a row for each step that is left

    def owned(self, player: int) -> NDArray[np.bool_]:
        """Mark the controls that a player chooses, shape (T, m)."""
        game, steps = self.game, range(self.step, self.step + len(self.strategy.controls))
        owners = game.owners(np.array(steps)[:, None])  # type: ignore[arg-type]
        return (owners == player) & (game.mask(self.stopped) >> game.tables.controls["body"] & 1 == 0)

    def with_controls(self, player: int, controls: Floats) -> Subgame:
        """Replace one player's strategy by open-loop controls."""
        owned, (states, old, gains) = self.owned(player), self.strategy
        changed = Strategy(states, np.where(owned, controls, old), np.where(owned[..., None], 0.0, gains))
        return self._replace(strategy=changed)

    def play(self, player: int = 0, attempts: Records | None = None) -> Plan:
        """Roll the strategies out. With attempts, the player searches for its least J instead."""
        game, options = self.game, make_options(_SETTINGS, 1, False)._replace(stop=data.OPTIMUM)
        if attempts is None:
            fixed, options = game.everyone, options._replace(max_iterations=0)
        else:
            fixed, options = game.everyone & ~(1 << player), options._replace(attempts=attempts)
        task = Task(0, len(self.strategy.controls), self.step, game.mask(self.stopped), fixed, 0, 1 << player)
        return engine.solve_one(game, self.state, task, options, self.strategy)[0]


class Response(NamedTuple):
    """What happens when a player deviates, and its J."""

    value: float
    plan: Plan


def best_response(at: Subgame, kept: Plan, player: int, radius: float | None) -> Response:
    """Search for a player's least J, given `kept`, which is `at.play()`. The result is never worse.

    With a radius, a deviation counts only for as long as every body is that near its place in `kept`.
    """
    best = Response(float(kept.values[player]), kept)
    floor = at.game.margins(at.state[None], step=at.step, stopped=at.stopped).failure[player, 0]
    if best.value <= floor or not at.owned(player).any():  # J >= g at the first state, whatever follows
        return best
    if radius is None:
        explored = at.play(player, _EXPLORE)
        best = min(best, Response(float(explored.values[player]), explored), key=_value)
    for _ in range(ROUNDS):
        start, before = at.with_controls(player, best.plan.controls), best.value
        if radius is None:
            plan = start.play(player, _IMPROVE)
            found = [Response(float(plan.values[player]), plan)]
        else:
            tries = (start.play(player, attempt) for attempt in _within(radius))
            found = [_pull_back(at, kept, player, radius, best.plan, plan) for plan in tries]
        best = min([best, *found], key=_value)
        if best.value > before - WORTHWHILE:
            break
    return best


def _value(response: Response) -> float:
    return response.value


def _within(radius: float) -> list[Records]:
    """List attempts whose first steps are of the neighbourhood's size, and of a fifth of it."""
    return [
        presets.pack([kind._replace(radius=share * radius / POSITION_TRUST, iterations=25, shrink=0.9)])
        for kind in _NEARBY
        for share in (1.0, 0.2)
    ]


def _pull_back(at: Subgame, kept: Plan, player: int, radius: float, inside: Plan, plan: Plan) -> Response:
    """Shorten the move from `inside` to `plan` until the neighbourhood no longer cuts its value off."""
    best = Response(_value_nearby(at, kept, player, radius, plan), plan)
    if best.value == plan.values[player]:
        return best
    low, high = 0.0, 1.0
    for _ in range(BISECTIONS):
        share = (low + high) / 2
        between = at.with_controls(player, (1 - share) * inside.controls + share * plan.controls).play()
        value = _value_nearby(at, kept, player, radius, between)
        best = min(best, Response(value, between), key=_value)
        low, high = (share, high) if value == between.values[player] else (low, share)
    return best


def _value_nearby(at: Subgame, kept: Plan, player: int, radius: float, plan: Plan) -> float:
    """Give J over the steps before any body strays further than the radius from its place in `kept`."""
    moved, firsts = plan.states - kept.states, np.array([own.start for own in at.game.state_slices])
    outside = np.hypot(moved[:, firsts], moved[:, firsts + 1]).max(axis=1) > radius
    if not outside.any():
        return float(plan.values[player])
    margins = at.game.margins(plan.states[: outside.argmax()], step=at.step, stopped=at.stopped)
    return float(np.maximum(margins.target[player], np.maximum.accumulate(margins.failure[player])).min())
