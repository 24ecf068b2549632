"""PPO, on the shaped reward or on the discounted reach-avoid backup. Only the returns differ."""

from __future__ import annotations

import math

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer

from evaluation.learning.learner import Learner, Spaces, view
from evaluation.learning.network import Singles
from evaluation.learning.recipes import PPORecipe, ReachAvoidRecipe
from evaluation.learning.returns import margin_returns, reward_returns
from evaluation.learning.rollout import Rollout

MARGIN_LIMIT = 1e3  # an agent that cannot fail has a failure margin near minus infinity
PIECE = 2048  # samples


class PPOLearner(Learner):
    """Maximises the discounted shaped reward."""

    def __init__(self, spaces: Spaces, recipe: PPORecipe, seed: int) -> None:
        self.recipe = recipe
        self.model = PPO(
            "MlpPolicy",
            spaces,
            n_epochs=recipe.epochs,
            clip_range=recipe.clip,
            ent_coef=recipe.entropy,
            policy_kwargs={
                "net_arch": [recipe.width] * recipe.depth,
                "activation_fn": torch.nn.ReLU,
                "log_std_init": recipe.log_std,
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            seed=seed,
            device="cpu",
        )
        super().__init__(self.model, recipe)
        policy = self.model.policy
        self.actor = view([*policy.mlp_extractor.policy_net, policy.action_net], "clip")
        self._log_std = policy.log_std.detach().numpy()

    def explore(self, features: Singles, noise: Singles) -> Singles:
        return self.actor.mean(features) + np.exp(self._log_std) * noise

    def _optimizers(self) -> list[torch.optim.Optimizer]:
        return [self.model.policy.optimizer]

    def _returns(self, rollout: Rollout, values: Singles, progress: float) -> Singles:
        recipe = self.recipe
        return reward_returns(
            rollout.rewards, values, last=rollout.last, discount=recipe.discount, trace=recipe.trace
        )

    def _train(self, rollout: Rollout, progress: float) -> None:
        model, lots = self.model, torch.rand(rollout.moving.shape).numpy()
        kept = rollout.moving & ((rollout.in_control & ~rollout.reached) | (lots < self.recipe.idle_share))
        count = int(kept.sum())
        if count < 2:  # advantages are normalised by their spread
            return
        features, actions = rollout.features[:-1][kept], rollout.actions[kept]
        with torch.no_grad():  # in pieces that fit the processor's cache
            steps = torch.from_numpy(rollout.features)
            values = torch.stack([model.policy.predict_values(step)[:, 0] for step in steps]).numpy()
            pieces = zip(*(torch.from_numpy(a).split(PIECE) for a in (features, actions)), strict=True)
            log_probs = torch.cat([model.policy.get_distribution(x).log_prob(a) for x, a in pieces]).numpy()
        returns = self._returns(rollout, values, progress)

        buffer = RolloutBuffer(count, model.observation_space, model.action_space, "cpu")
        buffer.observations, buffer.actions, buffer.log_probs = features, actions, log_probs
        buffer.values, buffer.returns = values[:-1][kept], returns[kept]
        # After a hand-over an action changes nothing: the critic learns from it, and the actor does not.
        buffer.advantages = ((returns - values[:-1]) * rollout.in_control)[kept]
        buffer.full = buffer.generator_ready = True
        model.rollout_buffer = buffer
        model.batch_size = math.ceil(count / math.ceil(count / self.recipe.batch))
        model.train()


def compress(margins: Singles) -> Singles:
    """Shrink large margins. Order and sign are kept, and so who reaches and who fails."""
    return np.sign(margins) * np.log1p(np.minimum(np.abs(margins), MARGIN_LIMIT))


class ReachAvoidLearner(PPOLearner):
    """Minimises the reach-avoid value. PPO maximises, so its critic holds that value's negative."""

    recipe: ReachAvoidRecipe

    def _returns(self, rollout: Rollout, values: Singles, progress: float) -> Singles:
        recipe = self.recipe
        ending = (1 - recipe.discount) ** (1 - progress) * (1 - recipe.final_discount) ** progress
        return -margin_returns(
            compress(rollout.target),
            compress(recipe.failure_scale * rollout.failure),
            -values,
            last=rollout.last,
            reached=rollout.reached,
            discount=1 - ending,
            trace=recipe.trace,
        )
