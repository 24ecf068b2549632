"""What PPO and SAC share: one role's Stable-Baselines3 model, fed with experience gathered outside it.

A model's own `learn` steps an environment for one policy, and cannot leave out the steps of an agent that has
stopped while others play on. So rollouts come from `selfplay`, and the model's `train` makes the updates.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from evaluation.learning.archive import Arrays
from evaluation.learning.network import Network, Singles, Squash
from evaluation.learning.recipes import Recipe
from evaluation.learning.rollout import Rollout
from ra_envs.simulation.rewards import FAILURE_PENALTY


class Spaces(gymnasium.Env):
    """Tells a model the sizes of a role's features and action. It is never stepped."""

    def __init__(self, features: int, actions: int) -> None:
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (features,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (actions,), np.float32)


def view(modules: Iterable[object], squash: Squash) -> Network:
    """Make a NumPy network that shares memory with some modules' linear layers, and so learns with them."""
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    weights = tuple(layer.weight.detach().numpy().T for layer in layers)
    return Network(weights, tuple(layer.bias.detach().numpy() for layer in layers), squash)


def forgive(rollout: Rollout, share: float) -> Rollout:
    """Waive a share of the failure penalty. Under all of it, a beginner parks before it finds its target.

    After reaching, only half as much is waived: enough to make reaching pay, even if a failure follows.
    """
    waived = np.float32(share * FAILURE_PENALTY) * rollout.fails
    return rollout._replace(rewards=rollout.rewards + np.where(rollout.reached, waived / 2, waived))


class Learner(ABC):
    """Learns one role's policy."""

    actor: Network  # the deterministic policy, as it is now

    def __init__(self, model: BaseAlgorithm, recipe: Recipe) -> None:
        self._model, self._recipe = model, recipe
        model.set_logger(Logger(None, []))

    @abstractmethod
    def explore(self, features: Singles, noise: Singles) -> Singles:
        """Turn standard normal noise into a draw from the policy for each row of features."""

    @abstractmethod
    def _train(self, rollout: Rollout, progress: float) -> None: ...

    @abstractmethod
    def _optimizers(self) -> list[torch.optim.Optimizer]: ...

    def update(self, rollout: Rollout, progress: float) -> None:
        """Learn from a rollout. `progress` goes from 0 to 1 over the run."""
        self._model.lr_schedule = lambda _: self._recipe.learning_rate * (1 - progress)
        self._train(forgive(rollout, self._waived(progress)), progress)

    def _waived(self, progress: float) -> float:
        """Give the share of the failure penalty that is waived at this point of the run."""
        return 1 - (progress / self._recipe.leniency) ** 2 if progress < self._recipe.leniency else 0.0

    def losses(self) -> dict[str, float]:
        """Return what the model logged in its last update."""
        logged = self._model.logger.name_to_value
        return {name.removeprefix("train/"): float(value) for name, value in logged.items()}

    def _tensors(self) -> dict[str, torch.Tensor]:
        return dict(self._model.policy.state_dict())

    def state(self) -> Arrays:
        """Return all that is needed to carry on: the weights, and the optimisers' moments."""
        arrays = {f"weights/{name}": tensor.detach().numpy() for name, tensor in self._tensors().items()}
        for number, optimizer in enumerate(self._optimizers()):
            for parameter, moments in optimizer.state_dict()["state"].items():
                arrays |= {f"adam{number}/{parameter}/{name}": m.numpy() for name, m in moments.items()}
        return arrays

    def restore(self, arrays: Arrays) -> None:
        """Carry on from what `state` returned."""
        for name, tensor in self._tensors().items():
            tensor.detach().copy_(torch.tensor(arrays[f"weights/{name}"]))
        for number, optimizer in enumerate(self._optimizers()):
            moments: dict[int, dict[str, Any]] = {}
            for key, array in arrays.items():
                if key.startswith(f"adam{number}/"):
                    _, parameter, name = key.split("/")
                    moments.setdefault(int(parameter), {})[name] = torch.tensor(array)
            optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
