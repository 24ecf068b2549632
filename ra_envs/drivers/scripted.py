"""A scripted driver, by the dynamic window approach.

At every step it tries a fixed menu of manoeuvres for a second and
a half, supposing that everyone else coasts. Of those that stay safe longest it takes the one that nears the
target soonest, or once it has reached, the slowest. It has no memory, and does not see past its window.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ra_envs.drivers.base import Driver
from ra_solvers import Bicycle, Game, read_situation
from ra_solvers.checks import Floats
from ra_solvers.compiled import (
    ACCELERATION,
    FAILURE,
    OMEGA,
    PHI,
    SPEED,
    TARGET,
    Columns,
    Tables,
    advance,
    judge,
    kernel,
    make_columns,
    orient,
)

WINDOW = 15  # steps
STEERING = (0.0, 0.03, -0.03, 0.1, -0.1, 0.25, -0.25, 0.48, -0.48)  # rad
SPEEDS = (0.05, 3.0, 6.0, 10.0)  # m/s; the first is a crawl, since a car that rolls backward fails
EFFORTS = (0.0, 0.7, -0.7)  # of a control's limit, for bodies that are not cars
SAFETY_WEIGHT = 1e3  # m of progress that one more safe step outweighs


class ScriptedPolicy(Driver):
    """Heads for the target, swerves or brakes for what it sees coming, and stops once it has reached.

    An adversary heads for the nearest other player instead. A body that is handed over to the agent is
    brought to a safe stop.

    Args:
        env: An environment, a scenario or a game.
        agent: Who acts. It may be left out if there is one agent, or for a Gymnasium environment.
    """

    def __init__(self, env: Any, agent: str | None = None) -> None:
        super().__init__(env, agent)
        self._player = self.game.index(self.agent)
        self._bodies = sorted(
            set(self.game.tables.controls["body"][self._controls].tolist()), key=lambda i: i != self._player
        )
        self._menus = {body: _menu(self.game, body) for body in self._bodies}
        self._columns = {
            body: make_columns(self.game.tables, len(menu) * (WINDOW + 1))
            for body, menu in self._menus.items()
        }
        self._pursued = [
            entries.start
            for entries, other in zip(self.game.state_slices, self.game.players, strict=True)
            if self.game.players[self._player].adversary and not other.adversary
        ]

    def __setstate__(self, state: dict[str, Any]) -> None:
        ScriptedPolicy.__init__(self, state["game"], state["agent"])  # the rest is derived, in any release
        vars(self).update(state | vars(self))

    def _act(self, observations: Floats) -> Floats:
        actions = np.zeros((len(observations), len(self._controls)))
        for action, observation in zip(actions, observations, strict=True):
            action[:] = (self._decide(observation) / self.game.control_scale)[self._controls]
        return np.clip(actions, -1.0, 1.0)

    def _decide(self, observation: Floats) -> Floats:
        """Choose for each of the agent's bodies in turn, and return the joint control, shape (m,)."""
        game, now = self.game, read_situation(self.game, observation)
        chosen = np.zeros((WINDOW, game.control_size))
        for body in self._bodies:
            if game.owners(now.step)[game.control_slices[body].start] != self._player:
                continue
            menu, at = self._menus[body], self._columns[body]
            controls = np.repeat(chosen[None], len(menu), axis=0)
            controls[:, :, game.control_slices[body]] = _manoeuvres(game, body, menu, now.state)
            _try_manoeuvres(game.tables, now.state, now.step, game.mask(now.stopped), controls, at)
            judge(game.tables, at, np.zeros((len(game.players), len(at.states)), np.int64))
            approaching = body == self._player and self.agent not in now.reached
            chosen = controls[np.argmin(self._costs(at, menu, approaching))]
        return chosen[0]

    def _costs(self, at: Columns, menu: Floats, approaching: bool) -> Floats:
        """Score each manoeuvre; lower is better."""
        target, failure = at.margins[self._player, [TARGET, FAILURE]].reshape(2, len(menu), -1)[:, :, 1:]
        failed = np.logical_or.accumulate(failure > 0, axis=1)
        # Among equals, the gentlest: the least steering, and the lowest speed.
        costs = 1e-3 * np.abs(menu).sum(axis=1)
        if not approaching:
            return costs + SAFETY_WEIGHT * failed.sum(axis=1)
        gap = np.maximum(target, 0.0)
        if self._pursued:
            states = at.states.reshape(len(menu), WINDOW + 1, -1)[:, 1:]
            own = self.game.state_slices[self._player].start
            apart = [states[:, :, own : own + 2] - states[:, :, x : x + 2] for x in self._pursued]
            gap = np.where(gap > 0, np.linalg.norm(apart, axis=-1).min(axis=0), 0.0)
            failed &= np.minimum.accumulate(np.where(failed, np.inf, gap), axis=1) > 0  # a hit ends its game
        return costs + SAFETY_WEIGHT * failed.sum(axis=1) + np.minimum.accumulate(gap, axis=1).mean(axis=1)


def _menu(game: Game, body: int) -> Floats:
    """List a body's manoeuvres: for a car a steering angle and a speed to hold, otherwise a fixed control."""
    model = game.players[body].model
    if isinstance(model, Bicycle):
        return np.array(list(itertools.product(STEERING, SPEEDS)))
    size = len(model.controls)
    efforts = np.zeros((1, size))
    for pair in itertools.combinations(range(size), min(size, 2)):
        block = np.zeros((len(EFFORTS) ** len(pair), size))
        block[:, pair] = list(itertools.product(EFFORTS, repeat=len(pair)))
        efforts = np.vstack([efforts, block])
    return np.unique(efforts, axis=0) * model.limits


def _manoeuvres(game: Game, body: int, menu: Floats, state: Floats) -> Floats:
    """Turn a body's menu into its controls, shape (manoeuvres, WINDOW, controls)."""
    model = game.players[body].model
    if not isinstance(model, Bicycle):
        return menu[:, None]
    change = (menu - state[game.state_slices[body]][[PHI, SPEED]])[:, None]
    reach = game.dt * np.arange(WINDOW + 1)[:, None] * np.take(model.limits, [OMEGA, ACCELERATION])
    return np.diff(np.clip(change, -reach, reach), axis=1) / game.dt


@kernel("the scripted driver")
def _try_manoeuvres(
    game: Tables, state: Floats, step: int, stopped: int, controls: Floats, at: Columns
) -> None:
    """Roll out controls of shape (K, T, m) from one state, into K runs of T + 1 columns."""
    length = controls.shape[1] + 1
    for c in range(len(at.states)):
        manoeuvre, t = c // length, c % length
        at.steps[c], at.stopped[c] = step + t, stopped
        if t == 0:
            for entry in range(len(state)):
                at.states[c, entry] = state[entry]
        else:
            orient(game.bodies, at.states[c - 1], at.trig[0])
            advance(game, at.states[c - 1], controls[manoeuvre, t - 1], at.trig[0], stopped, at.states[c])
