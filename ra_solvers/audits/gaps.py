"""Checks a plan against the paper's definitions, by searching for something better.

A gap is J under the plan's feedback minus the least J that the search finds. Each is a lower bound: what
is found is real, and what is not found may still exist.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ra_solvers import checks
from ra_solvers.audits.responses import best_response
from ra_solvers.audits.subgame import Deviations, Subgame
from ra_solvers.checks import MAX_HORIZON, MAX_MAGNITUDE, Floats, InputError
from ra_solvers.games.game import Game
from ra_solvers.games.lowering import NEVER
from ra_solvers.ilq.problem import Strategy
from ra_solvers.solving.plan import Plan

MAX_SAMPLES = 1000


@dataclass(frozen=True, eq=False, repr=False)
class _Gaps:
    agents: tuple[str, ...]
    values: Floats  # each player's J when everyone follows the plan's feedback
    best_values: Floats  # its J under its own best response

    @property
    def gaps(self) -> Floats:
        """How much each player gains, in the margins' units; never negative."""
        gains = self.values > self.best_values  # both are infinite where every rollout diverges
        return np.subtract(self.values, self.best_values, out=np.zeros_like(self.values), where=gains)

    @property
    def overturned(self) -> NDArray[np.bool_]:
        """Where a player misses its goal under the plan's feedback, and meets it by deviating."""
        return (self.values > 0.0) & (self.best_values <= 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class NashGap(_Gaps):
    """What each player can gain by deviating alone (Definition 3). Arrays have shape (N,)."""

    responses: tuple[Plan, ...]  # what happens under each player's best response

    def __repr__(self) -> str:
        gaps = ", ".join(f"{agent} {gap:.3g}" for agent, gap in zip(self.agents, self.gaps, strict=True))
        return f"<NashGap {gaps}>"


@dataclass(frozen=True, eq=False, repr=False)
class TimeConsistency(_Gaps):
    """What solving again at later steps gains over a plan's feedback (Definitions 1 and 4).

    Values and gaps have shape (S, 1 + samples, N), by step, state and player. State 0 is on the plan itself.
    """

    steps: NDArray[np.int64]  # (S,) steps into the plan; a gap at the first, 0, is plain suboptimality
    states: Floats  # (S, 1 + samples, n)

    def __repr__(self) -> str:
        return f"<TimeConsistency: mean gap {self.gaps.mean():.3g}, largest {self.gaps.max():.3g}>"


def _whole_game(game: Game, plan: Plan, stopped: Iterable[str]) -> Subgame:
    """Check the arguments. Only the plan's strategy is used, so its other fields may be out of date."""
    if not isinstance(game, Game):
        raise InputError(f"the game is {game!r:.80}; expected a Game, such as make_game(name) or env.game")
    if not isinstance(plan, Plan):
        raise InputError(f"the plan is {plan!r:.80}; expected a Plan, as `solve` returns")
    n, m = game.state_size, game.control_size
    if np.shape(plan.gains)[1:] != (m, n):
        raise InputError(f"the plan is of another game; {game.name} has {n} states and {m} controls")
    horizon = checks.whole_number("the plan's horizon", plan.horizon, 1, MAX_HORIZON)
    strategy = Strategy(
        checks.finite_array("the plan's states", plan.states, (horizon + 1, n))[:-1],
        checks.finite_array("the plan's controls", plan.controls, (horizon, m)),
        checks.finite_array("the plan's gains", plan.gains, (horizon, m, n)),
    )
    step = checks.whole_number("the plan's step", plan.step, 0, NEVER - MAX_HORIZON)
    still = game.mask(stopped)
    names = tuple(agent for player, agent in enumerate(game.agents) if still >> player & 1)
    whole = Subgame(game, strategy.states[0], step, names, strategy)
    if not np.isfinite(whole.play().values).all():
        raise InputError(
            "the plan's strategy diverges from its own first state, so there is nothing to audit"
        )
    return whole


def _radius(radius: float | None) -> float | None:
    return None if radius is None else checks.positive_number("radius", radius)


def _respond(at: Subgame, radius: float | None, wide: bool) -> NashGap:
    kept = at.play()
    values, plans = zip(
        *(best_response(Deviations(at, kept, i, radius), wide) for i in range(len(at.game.players))),
        strict=True,
    )
    return NashGap(at.game.agents, kept.values.copy(), np.array(values), plans)


def nash_gap(game: Game, plan: Plan, *, radius: float | None = None, stopped: Iterable[str] = ()) -> NashGap:
    """Search for each player's best response while the others keep the plan's feedback strategies.

    Args:
        plan: Best solved with `stop="converged"`; the other rules do not seek an equilibrium.
        radius: Count only deviations that keep every body within so many metres of the plan, as for a local
            equilibrium. By default any counts, even one that fools the others' affine feedback far from it.
        stopped: As given to `solve`.
    """
    return _respond(_whole_game(game, plan, stopped), _radius(radius), wide=True)


def time_consistency(
    game: Game,
    plan: Plan,
    *,
    every: int = 1,
    samples: int = 1,
    offset: float = 0.2,
    radius: float | None = None,
    thorough: bool = False,
    seed: int = 0,
    stopped: Iterable[str] = (),
) -> TimeConsistency:
    """Solve again at each step s, from states on and near the plan, and compare J_s with the plan's feedback.

    J_s forgets the past, so a player that has been in its target must be there again. With several players,
    each solves again in turn while the others keep their feedback.

    Args:
        plan: Best solved with `stop="converged"`: one stopped at its first success is not optimal even at 0.
        every: Steps between those that are audited.
        samples: States near the plan at each of them.
        offset: Metres by which every body is moved in those states, each in a random direction.
        radius: As in `nash_gap`, about the path that the feedback takes from the audited state.
        thorough: Search each state as widely as `nash_gap` does, which takes about ten times as long.
        seed: Of the directions.
        stopped: As given to `solve`.
    """
    whole, radius = _whole_game(game, plan, stopped), _radius(radius)
    wide = checks.flag("thorough", thorough)
    steps = np.arange(0, plan.horizon, checks.whole_number("every", every, 1, MAX_HORIZON))
    count = 1 + checks.whole_number("samples", samples, 0, MAX_SAMPLES)
    distance = checks.real_number("offset", offset, 0.0, MAX_MAGNITUDE)
    random = np.random.default_rng(checks.whole_number("seed", seed, 0, 2**63 - 1))
    states = np.repeat(whole.play().states[steps, None], count, axis=1)
    for agent, own in zip(game.agents, game.state_slices, strict=True):
        angles = random.uniform(0.0, 2 * np.pi, (len(steps), count - 1))
        if agent not in whole.stopped:
            states[:, 1:, own.start : own.start + 2] += distance * np.dstack([np.cos(angles), np.sin(angles)])
    values, best_values = np.empty((2, len(steps), count, len(game.players)))
    for row, sample in np.ndindex(len(steps), count):
        done = int(steps[row])
        rest = Strategy(*(rows[done:] for rows in whole.strategy))
        found = _respond(
            whole._replace(state=states[row, sample], step=whole.step + done, strategy=rest),
            radius,
            wide,
        )
        values[row, sample], best_values[row, sample] = found.values, found.best_values
    return TimeConsistency(game.agents, values, best_values, steps, states)
