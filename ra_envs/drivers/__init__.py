"""Two floors for any comparison: a policy that acts at random, and a scripted driver.

The scripted driver is a dynamic window. At every step it tries a fixed menu of manoeuvres for a second and
a half, supposing that everyone else coasts. Of those that stay safe longest it takes the one that nears the
target soonest, or once it has reached, the slowest. It has no memory, and does not see past its window.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ra_solvers import Bicycle, Game, InputError, checks, read_situation
from ra_solvers.checks import Floats
from ra_solvers.games.compiled import evaluate
from ra_solvers.games.compiled.dynamics import ACCELERATION, OMEGA, PHI, SPEED, advance, orient
from ra_solvers.games.compiled.margins import Columns, make_columns
from ra_solvers.games.compiled.tables import FAILURE, TARGET, Tables
from ra_solvers.kernels.jit import kernel

Actions = NDArray[np.float32]

WINDOW = 15  # steps
STEERING = (0.0, 0.03, -0.03, 0.1, -0.1, 0.25, -0.25, 0.48, -0.48)  # rad
SPEEDS = (0.05, 3.0, 6.0, 10.0)  # m/s; the first is a crawl, since a car that rolls backward fails
EFFORTS = (0.0, 0.7, -0.7)  # of a control's limit, for bodies that are not cars
SAFETY_WORTH = 1e3  # m of progress that one more safe step outweighs


def find_role(env: Any, agent: str | None) -> tuple[Game, str]:
    """Find the game of an environment or scenario, and the agent that is meant if none is named."""
    source = getattr(env, "unwrapped", env)
    game = source if isinstance(source, Game) else getattr(source, "game", None)
    if not isinstance(game, Game):
        raise InputError(f"{env!r} has no game; expected an environment, a scenario or a Game")
    if agent is None:
        agent = game.agents[0] if len(game.agents) == 1 else getattr(source, "agent", None)
    if agent is None:
        raise InputError(f"{game.name} has several agents; name one of {', '.join(game.agents)}")
    game.index(agent)
    return game, agent


def read_observations(observation: Any) -> Floats:
    """Check one observation, or a batch with one to a row."""
    try:
        single = np.ndim(observation) < 2
    except ValueError:  # ragged, which the next line puts into words
        single = True
    values = checks.finite_array("the observation", observation, (-1,) if single else (-1, -1))
    if (largest := np.abs(values).max(initial=0.0)) > checks.MAX_MAGNITUDE:
        raise InputError(f"the observation holds {largest:g}, which is too large for any environment to give")
    return values


class _Driver:
    """What the two policies share: finding the game, and taking one observation or a batch."""

    def __init__(self, env: Any, agent: str | None = None) -> None:
        self.game, self.agent = find_role(env, agent)
        self._controls = self.game.action_controls(self.agent)

    def reset(self) -> None:
        """Start an episode. There is nothing to forget."""

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Actions, None]:
        """Choose an action in [-1, 1] for an observation, or one for each row of a batch."""
        rows = read_observations(observation)
        actions = self._act(np.atleast_2d(rows)).astype(np.float32)
        return (actions[0] if rows.ndim == 1 else actions), None

    def _act(self, observations: Floats) -> Floats:
        raise NotImplementedError


class RandomPolicy(_Driver):
    """Draws each action uniformly, even when asked to be deterministic.

    Args:
        env: An environment, a scenario or a game.
        agent: Who acts. It may be left out if there is one agent, or for a Gymnasium environment.
        seed: Of the draws; `seed` sets it again.
    """

    def __init__(self, env: Any, agent: str | None = None, *, seed: int | None = None) -> None:
        super().__init__(env, agent)
        self.seed(seed)

    def seed(self, seed: int | None = None) -> None:
        """Restart the draws. Agents that are given the same seed still draw apart."""
        entropy = None if seed is None else checks.whole_number("seed", seed, 0, 2**128)
        stream = np.random.SeedSequence(entropy, spawn_key=(*b"random", self.game.index(self.agent)))
        self._random = np.random.default_rng(stream)

    def _act(self, observations: Floats) -> Floats:
        return self._random.uniform(-1.0, 1.0, (len(observations), len(self._controls)))


class ScriptedPolicy(_Driver):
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
        self._prey = [
            entries.start
            for entries, other in zip(self.game.state_slices, self.game.players, strict=True)
            if self.game.players[self._player].adversary and not other.adversary
        ]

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
            evaluate.judge(game.tables, at, np.zeros((len(game.players), len(at.states)), np.int64))
            pressing = body == self._player and self.agent not in now.reached
            chosen = controls[np.argmin(self._costs(at, menu, pressing))]
        return chosen[0]

    def _costs(self, at: Columns, menu: Floats, pressing: bool) -> Floats:
        """Score each manoeuvre; lower is better."""
        target, failure = at.margins[self._player, [TARGET, FAILURE]].reshape(2, len(menu), -1)[:, :, 1:]
        failed = np.logical_or.accumulate(failure > 0, axis=1)
        # Among equals, the gentlest: the least steering, and the lowest speed.
        costs = 1e-3 * np.abs(menu).sum(axis=1)
        if not pressing:
            return costs + SAFETY_WORTH * failed.sum(axis=1)
        gap = np.maximum(target, 0.0)
        if self._prey:
            states = at.states.reshape(len(menu), WINDOW + 1, -1)[:, 1:]
            own = self.game.state_slices[self._player].start
            apart = [states[:, :, own : own + 2] - states[:, :, x : x + 2] for x in self._prey]
            gap = np.where(gap > 0, np.linalg.norm(apart, axis=-1).min(axis=0), 0.0)
            failed &= np.minimum.accumulate(np.where(failed, np.inf, gap), axis=1) > 0  # a hit ends its game
        return costs + SAFETY_WORTH * failed.sum(axis=1) + np.minimum.accumulate(gap, axis=1).mean(axis=1)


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
