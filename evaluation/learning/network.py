"""A trained policy as plain arrays, run by NumPy alone."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ra_solvers import InputError
from ra_solvers.policies.protocol import read_observations

Singles = NDArray[np.float32]
Squash = Literal["clip", "tanh"]


class Network(NamedTuple):
    """A multilayer perceptron from an agent's features to its action, with a ReLU between layers."""

    weights: tuple[Singles, ...]  # each of shape (inputs, outputs)
    biases: tuple[Singles, ...]
    squash: Squash  # how the last layer is brought into [-1, 1]

    def mean(self, features: Singles) -> Singles:
        """Return the last layer's output, before it is squashed."""
        values = features
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values = np.maximum(values @ weight + bias, 0)
        return values @ self.weights[-1] + self.biases[-1]

    def act(self, features: Singles) -> Singles:
        """Return the action for features of shape (F,) or (B, F)."""
        mean = self.mean(features)
        return np.tanh(mean) if self.squash == "tanh" else np.clip(mean, -1, 1)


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
    """One role of a trained policy. It is deterministic, and has no memory.

    Attributes:
        network: Its weights.
        provenance: The `command`, `seed` and `steps` that made it.
    """

    def __init__(self, network: Network, agent: str, observation_size: int, provenance: dict[str, Any]):
        self.network, self.agent, self.provenance = network, agent, provenance
        self._observation_size = observation_size

    def reset(self) -> None:
        """Start an episode. There is nothing to forget."""

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Singles, None]:
        """Choose an action in [-1, 1] for an observation, or one for each row of a batch."""
        read = len(self.network.weights[0])
        values = check_observation(observation, self._observation_size, read, self.agent)
        return self.network.act(values[..., :read]), None
