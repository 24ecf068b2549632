"""Scripted attackers: cars that go for the nearest player who is not an adversary, their *prey*.

They cost almost nothing and take a batch of episodes at once, so they suit training as well as testing.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ra_envs.drivers.base import Driver
from ra_solvers import Bicycle, InputError, checks
from ra_solvers.checks import Floats
from ra_solvers.compiled import PHI, SPEED, THETA
from ra_solvers.games.situation import situation_size

SWERVE = (0.5, 5, 0, 1.0)  # steering rate as a share of its limit, steps, steps of delay, throttle
RANDOM_SWERVES = ((0.1, 2, 0, -0.3), (0.8, 7, 5, 1.0))  # the least and the greatest of the same
CHASES = ((0.8, 0.0), (2.5, 1.0))  # the least and the greatest gain, in 1/s, and throttle
LOCK = 0.45  # rad; the largest steering angle of a chase
ANTICIPATION = 0.4  # s for which a chaser expects its sideways drift to last
SPEEDS = (0.5, 20.0)  # m/s; an attacker neither brakes nor accelerates out of this range


class _Attacker(Driver):
    """Draws the parameters of each episode's attack, and notes the poses with which the episode began."""

    ranges: tuple[tuple[float, ...], tuple[float, ...]]  # of the parameters; the last is the throttle

    def __init__(self, env: Any, agent: str | None = None, *, seed: int | None = None) -> None:
        super().__init__(env, agent)
        game, player = self.game, self.game.index(self.agent)
        model = game.players[player].model
        prey = [i for i, other in enumerate(game.players) if not other.adversary]
        if not (game.players[player].adversary and isinstance(model, Bicycle) and prey):
            raise InputError(
                f"a scripted attacker drives a car that is an adversary, and {self.agent} of {game.name} "
                "is none; give it another policy, as in ego_0=tc,oncoming_0=swerve"
            )
        self._model, self._own = model, game.state_slices[player]
        self._prey = np.array([game.state_slices[i].start + np.arange(2) for i in prey])
        self.seed(seed)

    def seed(self, seed: int | None = None) -> None:
        """Restart the draws."""
        entropy = None if seed is None else checks.whole_number("seed", seed, 0, 2**128)
        stream = np.random.SeedSequence(entropy, spawn_key=(*b"attack", self.game.index(self.agent)))
        self._random = np.random.default_rng(stream)
        self.reset()

    def reset(self) -> None:
        """Forget the episodes. An attacker also forgets one when its observed step goes back."""
        self._steps = np.empty(0)

    def _act(self, observations: Floats) -> Floats:
        if observations.shape[1] < (size := situation_size(self.game)):
            raise InputError(f"the observation has {observations.shape[1]} entries; expected at least {size}")
        states, steps = observations[:, -size:], observations[:, self.game.state_size - size]
        if len(steps) != len(self._steps):
            self._steps = np.full(len(steps), np.inf)
            self._parameters = np.zeros((len(steps), len(self.ranges[0])))
            self._lanes = np.zeros((len(steps), 3))
        if (fresh := (steps < self._steps) | (steps == 0)).any():
            self._parameters[fresh] = self._random.uniform(*self.ranges, self._parameters[fresh].shape)
            self._lanes[fresh] = self._lanes_of_prey(states[fresh])
        self._steps, own = steps.copy(), states[:, self._own]
        actions = np.zeros((len(steps), len(self._controls)))
        actions[:, 0] = self._steer(own, steps)
        room = (np.array(SPEEDS)[:, None] - own[:, SPEED]) / (self.game.dt * self._model.limits[1])
        actions[:, 1] = np.clip(self._parameters[:, -1], np.minimum(room[0], 0.0), np.maximum(room[1], 0.0))
        return np.clip(actions, -1.0, 1.0)

    def _lanes_of_prey(self, states: Floats) -> Floats:
        """Give the lines (x, y, heading) through the prey, along the attacker's own heading."""
        own, places = states[:, self._own], states[:, self._prey]
        nearest = np.linalg.norm(places - own[:, None, :2], axis=-1).argmin(axis=1)
        return np.column_stack([places[np.arange(len(states)), nearest], own[:, THETA]])

    def _distance_to_lane(self, own: Floats) -> Floats:
        """Measure how far the prey's lane is to the left of the front axle."""
        x, y, heading = self._lanes.T
        rear = (y - own[:, 1]) * np.cos(heading) - (x - own[:, 0]) * np.sin(heading)
        return rear - self._model.wheelbase * np.sin(own[:, THETA] - heading)

    def _steer(self, own: Floats, steps: Floats) -> Floats:
        """Give the steering rates, as shares of their limit."""
        raise NotImplementedError


class Swerve(_Attacker):
    """Turns the wheel toward the prey at half its greatest rate for five steps, at full throttle.

    It then holds the wheel, so it leaves a road unless someone takes over in time.
    """

    ranges = (SWERVE, SWERVE)

    def _steer(self, own: Floats, steps: Floats) -> Floats:
        rate, length, delay, _ = self._parameters.T
        begun = steps - np.round(delay)
        # The side is chosen as the wheel begins to turn, and then read from the wheel.
        side = np.where(begun > 0, np.sign(own[:, PHI]), np.copysign(1.0, self._distance_to_lane(own)))
        return np.where((begun >= 0) & (begun < np.round(length)), side * rate, 0.0)


class RandomSwerve(Swerve):
    """A swerve whose rate, length, delay and throttle are drawn for each episode."""

    ranges = RANDOM_SWERVES


class LaneChaser(_Attacker):
    """Moves into the lane in which the prey began and drives along it, with a random gain and throttle.

    It points its front wheels at the lane, more sharply with more gain, and does not overshoot it.
    """

    ranges = CHASES

    def _steer(self, own: Floats, steps: Floats) -> Floats:
        heading, speed = own[:, THETA] - self._lanes[:, 2], np.maximum(own[:, SPEED], 1.0)
        distance = self._distance_to_lane(own) - ANTICIPATION * speed * np.sin(heading + own[:, PHI])
        wanted = np.clip(np.arctan(self._parameters[:, 0] * distance / speed) - heading, -LOCK, LOCK)
        return (wanted - own[:, PHI]) / (self.game.dt * self._model.limits[0])
