"""Searches for the starts and adversary moves that break a policy, of which it sees only the episodes.

The first third of the episodes try random starts against each known adversary, and against random moves.
The rest vary the start and the moves of the episodes that came nearest to a failure.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from evaluation.experiments.episodes import MAX_SEED, Episode, Start, episode_seed
from evaluation.experiments.meter import own_game
from evaluation.policies import Policy, make_policy, make_team
from ra_envs.scenarios.starts import sample_start
from ra_solvers import Bicycle, InputError
from ra_solvers.checks import Floats
from ra_solvers.policies.protocol import Adapter

PLANNERS = ("tc:search=local", "tc")  # adversaries that can drive any body
CARS = ("lane-chaser", "random-swerve")  # and those that drive cars
PARENTS = 8  # the nearest episodes, of which one is varied
KNOTS = 3  # random moves are constant over so many stretches
NEARBY = 0.15  # share of its range by which an entry of the start is varied
LATE, ERROR = "did not reach", "policy error"


class Trial(NamedTuple):
    """One episode of the search: all that is needed to play it again, and how it ended."""

    seed: int  # it has the noise of this seed's episode 0
    state: Floats
    horizon: int
    moves: Mapping[str, Floats]  # each adversary's actions, a row for each step that it drove
    agent: str  # the first of the policy's agents that did not succeed, or ""
    cause: str
    step: int  # at which it failed
    is_own: bool  # its own body failed, and not one that was handed over to it
    danger: float  # the larger, the nearer it came to that

    @property
    def rank(self) -> tuple[bool, float]:
        return self.is_own, self.danger


class _Moves:
    """Plays a list of actions, and then zeros."""

    def __init__(self, actions: Floats) -> None:
        self._actions, self._zeros = iter(actions), np.zeros(actions.shape[1])

    def __call__(self, observation: Any) -> Floats:
        return next(self._actions, self._zeros)


class Falsifier:
    """The search against one policy, which drives every agent of `env` that is not an adversary."""

    def __init__(self, env: Any, policy: str, seed: int) -> None:
        game = self.game = env.game
        self.env, self._random = env, np.random.default_rng(seed)
        self.adversaries = [player.name for player in game.players if player.adversary]
        self.victims = [agent for agent in game.agents if agent not in self.adversaries]
        if not self.victims:
            raise InputError(f"every agent of {game.name} is an adversary, so there is no one to attack")
        self._team = make_team(",".join([policy, *(f"{agent}=random" for agent in self.adversaries)]), env)
        self._own_game = own_game(game) or game
        are_cars = all(isinstance(player.model, Bicycle) for player in game.players if player.adversary)
        self._known = [
            {agent: make_policy(name, env, agent) for agent in self.adversaries}
            for name in PLANNERS + CARS * are_cars
        ]

    def search(self, episodes: int) -> Iterator[Trial]:
        """Play so many episodes, and yield each."""
        nearest: list[Trial] = []
        for number in range(episodes):
            trial = self._explore(number) if 3 * number < episodes else self._vary(nearest)
            nearest = sorted([*nearest, trial], key=lambda each: each.rank)[-PARENTS:]
            yield trial

    def _draw_seed(self) -> int:
        return int(self._random.integers(MAX_SEED))

    def _driving_steps(self, agent: str, horizon: int) -> int:
        return min([horizon, *(each.step for each in self.game.handovers if each.body == agent)])

    def _noise(self, agent: str, horizon: int) -> Floats:
        """Draw actions that are constant between random steps."""
        steps = self._driving_steps(agent, horizon)
        levels = self._random.uniform(-1.0, 1.0, (KNOTS, *self.env.action_space(agent).shape))
        return levels[np.sort(self._random.uniform(0, steps, KNOTS - 1)).searchsorted(np.arange(steps))]

    def _explore(self, number: int) -> Trial:
        state, horizon = self.env.scenario.sample_start(self._draw_seed())
        if (turn := number % (len(self._known) + 1)) < len(self._known):
            return self._play(state, horizon, self._known[turn])
        return self._replay(
            state, horizon, {agent: self._noise(agent, horizon) for agent in self.adversaries}
        )

    def _vary(self, nearest: list[Trial]) -> Trial:
        parent, size = nearest[self._random.integers(len(nearest))], self._random.uniform(0.1, 1.0)
        moves = {agent: 0.5 * size * self._noise(agent, parent.horizon) for agent in self.adversaries}
        for agent, played in parent.moves.items():
            moves[agent][: len(played)] += played
        return self._replay(self._start_near(parent.state, size), parent.horizon, moves)

    def _start_near(self, state: Floats, size: float) -> Floats:
        """Draw by the scenario's own rules from narrower ranges, so that the start is one it could give."""
        starts = self.env.scenario.starts
        low, high = starts.ranges.T
        near = state[:, None] + np.outer(size * NEARBY * (high - low), [-1.0, 1.0])
        ranges = np.clip(near, low[:, None], high[:, None])
        aimed = starts.rules["heading"][starts.rules["aim"] >= 0]  # their range is an angle to a bearing
        ranges[aimed] = starts.ranges[aimed]
        try:
            return sample_start(self.game, starts._replace(ranges=ranges), self._draw_seed())[0]
        except InputError:  # no place nearby keeps the start's clearance
            return state

    def _replay(self, state: Floats, horizon: int, moves: Mapping[str, Floats]) -> Trial:
        players = {agent: Adapter(_Moves(actions.clip(-1.0, 1.0))) for agent, actions in moves.items()}
        return self._play(state, horizon, players)

    def _play(self, state: Floats, horizon: int, adversaries: Mapping[str, Policy]) -> Trial:
        seed, actions = self._draw_seed(), []
        episode = Episode(
            self.env, {**self._team, **adversaries}, Start(episode_seed(seed, 0), state, horizon)
        )
        while not episode.done and set(self.victims) & set(self.env.agents):
            episode.step()
            actions.append(episode.actions)
        moves = {
            agent: np.reshape(
                [each[agent] for each in actions[: self._driving_steps(agent, horizon)] if agent in each],
                (-1, *self.env.action_space(agent).shape),
            )
            for agent in self.adversaries
        }
        return Trial(seed, state, horizon, moves, *self._judge(episode))

    def _judge(self, episode: Episode) -> tuple[str, str, int, bool, float]:
        """Return the last five fields of a `Trial`."""
        game, trace = self.game, self.env.trace()
        if episode.error:
            agent, _, error = episode.error.partition(": ")
            return agent, f"{ERROR}: {error}", trace.step, True, 0.0
        own = self._own_game.margins(trace.states).failure[[game.index(agent) for agent in self.victims]]
        # A good policy may drive at its own limits all the time, so an adversary's distance says more.
        hunters = trace.target[[game.index(agent) for agent in self.adversaries]]
        danger = float(-hunters.min() if self.adversaries else own.max())
        if failed := [
            (trace.failed_at[agent], i) for i, agent in enumerate(self.victims) if agent in trace.failed_at
        ]:
            step, i = min(failed)
            return self.victims[i], trace.causes[self.victims[i]], step, bool(own[i, step] > 0.0), danger
        late = next((agent for agent in self.victims if agent not in trace.reached_at), "")
        return late, LATE if late else "", trace.step, False, danger
