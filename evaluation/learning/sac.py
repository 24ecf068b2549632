"""SAC on the shaped reward, with returns that look a few steps ahead."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.sac.policies import LOG_STD_MAX, LOG_STD_MIN

from evaluation.learning.archive import Arrays
from evaluation.learning.learner import Learner, Spaces, view
from evaluation.learning.network import Singles
from evaluation.learning.recipes import SACRecipe
from evaluation.learning.returns import look_ahead
from evaluation.learning.rollout import Rollout


class Memory:
    """A replay buffer that takes a whole rollout at once, one transition to a row."""

    def __init__(self, capacity: int, features: int, actions: int) -> None:
        self._widths = [features, actions, features, 1, 1]
        self.rows = np.zeros((capacity, sum(self._widths)), np.float32)
        self.added = 0

    def extend(self, rollout: Rollout, discount: float, steps: int) -> None:
        """Add the transitions of agents that were moving, in place of the oldest."""
        sums, weights, ends = look_ahead(rollout.rewards, last=rollout.last, discount=discount, steps=steps)
        after = np.take_along_axis(rollout.features, ends[..., None], axis=0)
        parts = [rollout.features[:-1], rollout.actions, after, sums[..., None], weights[..., None]]
        new = np.concatenate(parts, axis=-1)[rollout.moving][-len(self.rows) :]
        self.rows[(self.added + np.arange(len(new))) % len(self.rows)] = new
        self.added += len(new)

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        """Draw transitions, as SAC asks for them. An episode's end is a discount of zero."""
        drawn = torch.randint(min(self.added, len(self.rows)), (batch_size,))
        before, actions, after, sums, weights = torch.from_numpy(self.rows)[drawn].split(self._widths, dim=1)
        return ReplayBufferSamples(before, actions, after, torch.zeros_like(sums), sums, weights)


class SACLearner(Learner):
    """Maximises the discounted shaped reward and the policy's entropy."""

    def __init__(self, spaces: Spaces, recipe: SACRecipe, seed: int) -> None:
        self.recipe = recipe
        self.model = SAC(
            "MlpPolicy",
            spaces,
            buffer_size=1,
            tau=recipe.polyak,
            ent_coef="auto_0.05",  # the usual 1 would drown a step's reward
            policy_kwargs={"net_arch": [recipe.width] * recipe.depth, "optimizer_kwargs": {"fused": True}},
            seed=seed,
            device="cpu",
        )
        super().__init__(self.model, recipe)
        actor = self.model.actor
        self.actor = view([*actor.latent_pi, actor.mu], "tanh")
        self._spread = view([*actor.latent_pi, actor.log_std], "tanh")
        self.memory = Memory(recipe.memory, len(self.actor.weights[0]), len(self.actor.biases[-1]))
        self.model.replay_buffer = self.memory  # type: ignore[assignment]

    def explore(self, features: Singles, noise: Singles) -> Singles:
        log_std = np.clip(self._spread.mean(features), LOG_STD_MIN, LOG_STD_MAX)
        return np.tanh(self.actor.mean(features) + np.exp(log_std) * noise)

    def _train(self, rollout: Rollout, progress: float) -> None:
        self.memory.extend(rollout, self.recipe.discount, self.recipe.look_ahead)
        if self.memory.added:
            self.model.train(self.recipe.gradient_steps, self.recipe.batch)

    def _optimizers(self) -> list[torch.optim.Optimizer]:
        assert self.model.ent_coef_optimizer is not None
        return [self.model.actor.optimizer, self.model.critic.optimizer, self.model.ent_coef_optimizer]

    def _tensors(self) -> dict[str, torch.Tensor]:
        assert self.model.log_ent_coef is not None
        return super()._tensors() | {"log_ent_coef": self.model.log_ent_coef}

    def state(self) -> Arrays:
        memory = self.memory
        return super().state() | {"memory": memory.rows[: memory.added], "added": np.array(memory.added)}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self.memory.added = int(arrays["added"])
        self.memory.rows[: self.memory.added] = arrays["memory"]
