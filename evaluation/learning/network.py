"""A trained policy as plain arrays, run by NumPy alone."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evaluation.learning.guards import Guard, apply_guards
from evaluation.learning.inputs import NO_EXTRAS, Extras, Inputs
from ra_envs.simulation.features import BOUND, OWN, TIME
from ra_solvers import InputError
from ra_solvers.policies.protocol import read_observations

Singles = NDArray[np.float32]
Squash = Literal["clip", "tanh"]
TIME_LEFT = OWN.index("time_left")  # among the features


class Network(NamedTuple):
    """A multilayer perceptron from an agent's inputs to its action, with a ReLU between layers."""

    weights: tuple[Singles, ...]  # each of shape (inputs, outputs)
    biases: tuple[Singles, ...]
    squash: Squash  # how the last layer is brought into [-1, 1]
    extras: Extras = NO_EXTRAS  # the inputs that follow the features
    guards: tuple[Guard, ...] = ()  # further limits on the action

    def mean(self, features: Singles) -> Singles:
        """Return the last layer's output, before it is squashed."""
        values = features
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values = np.maximum(values @ weight + bias, 0)
        return values @ self.weights[-1] + self.biases[-1]

    def act(self, features: Singles) -> Singles:
        """Return the action for features of shape (F,) or (B, F)."""
        mean = self.mean(features)
        action = np.tanh(mean) if self.squash == "tanh" else np.clip(mean, -1, 1)
        apply_guards(self.guards, features, action)
        return action


class Actor:
    """A network at work in `count` episodes, with what it remembers of each."""

    def __init__(self, network: Network, count: int) -> None:
        self.network, self.inputs = network, Inputs(network.extras, count, len(network.biases[-1]))

    def act(self, features: Singles, starting: NDArray[np.bool_]) -> Singles:
        """Return the actions for the next step's features, shape (B, F), and remember them."""
        actions = self.network.act(self.inputs.build(features, starting))
        self.inputs.remember(features, actions)
        return actions


def check_observation(observation: ArrayLike, size: int, read: int, who: str) -> Singles:
    """Return one observation or a batch as float32, or say what is wrong with it.

    It has all of its `size` entries, or only the first `read`, which are those that the policy reads.
    """
    array = read_observations(observation)
    if array.shape[-1] not in (size, read):
        raise InputError(
            f"the observation has {array.shape[-1]} entries; expected the {size} that {who} is given"
            + (f", or the {read} features alone" if read < size else "")
        )
    return array.astype(np.float32)


class LearnedPolicy:
    """One role of a trained policy. It is deterministic.

    A network with a `history` remembers the last steps, of each row of a batch apart. It forgets them at
    `reset`, at `episode_start`, and whenever the time left has not fallen by one step of `dt` seconds.

    Attributes:
        network: Its weights.
        provenance: The `command`, `seed` and `steps` that made it.
    """

    def __init__(
        self, network: Network, agent: str, observation_size: int, provenance: dict[str, Any], dt: float = 0.1
    ):
        self.network, self.agent, self.provenance = network, agent, provenance
        self._observation_size, self._dt = observation_size, dt
        self.reset()

    def reset(self) -> None:
        """Start an episode."""
        self._actor, self._features = Actor(self.network, 0), np.empty((0, 0), np.float32)
        self._actions = self._features

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, None]:
        """Choose an action in [-1, 1] for an observation, or one for each row of a batch."""
        network = self.network
        read = len(network.weights[0]) - network.extras.size(len(network.biases[-1]))
        features = check_observation(observation, self._observation_size, read, self.agent)[..., :read]
        if network.extras == NO_EXTRAS:
            return network.act(features), None
        actions = self._act_with_memory(np.atleast_2d(features), episode_start)
        return actions if features.ndim == 2 else actions[0], None

    def _act_with_memory(self, features: Singles, episode_start: Any) -> Singles:
        starting = np.zeros(len(features), bool) if episode_start is None else np.ravel(episode_start) != 0
        if len(starting) != len(features):
            raise InputError(f"episode_start has {len(starting)} entries for {len(features)} observations")
        if features.shape != self._features.shape:
            self._actor, starting = Actor(self.network, len(features)), np.ones(len(features), bool)
        elif not starting.any() and np.array_equal(features, self._features):  # asked again about one step
            return self._actions.copy()
        else:
            before, now = self._features[:, TIME_LEFT], features[:, TIME_LEFT]
            # In a long episode the feature stays at its bound at first.
            starting |= np.abs(np.minimum(now + self._dt / TIME, BOUND) - before) > 0.1 * self._dt / TIME
        self._features, self._actions = features, self._actor.act(features, starting)
        return self._actions.copy()
