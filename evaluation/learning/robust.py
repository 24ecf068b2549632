"""The learner of `ppo-robust`: PPO on standardised inputs, with a reward close to the measure of success."""

from __future__ import annotations

import copy

import numpy as np

from evaluation.learning.archive import Arrays
from evaluation.learning.guards import Guard
from evaluation.learning.learner import Spaces
from evaluation.learning.network import Network, Singles
from evaluation.learning.ppo import PPOLearner
from evaluation.learning.recipes import RobustRecipe
from evaluation.learning.rollout import Rollout
from ra_envs.simulation.features import HAZARD, HAZARD_ROW, NEARBY

LEAST_SPREAD = 0.1  # of an input, so that one that is nearly constant is not magnified without bound
SETTLED = 0.3  # the share of the run after which the inputs' means and spreads stay fixed
RATE = 0.05  # at which they follow each rollout until then
CRITIC_FIRST = 10  # updates after a warm start in which only the critic learns
PAST_SELVES = 32
WARY = 1.0  # m; a hazard that is closer is penalised


def closeness(features: Singles) -> Singles:
    """Grade the gap to the nearest obstacle or road edge, from 1 at contact to 0 at `WARY` and beyond."""
    at_limit = NEARBY / (NEARBY + WARY)
    nearness = features[..., HAZARD_ROW + HAZARD.index("nearness")]
    return np.clip((nearness - at_limit) / (1 - at_limit), 0, 1) ** 2


class RobustLearner(PPOLearner):
    """Maximises the shaped reward with part of the failure penalty waived.

    Keeping a lane under noise turns on small changes of heading and clearance, which a network is slow to
    notice. So each input is shifted by its mean and divided by its spread. `actor` has both folded into its
    first layer, and takes the inputs as they are.
    """

    recipe: RobustRecipe

    def __init__(self, spaces: Spaces, recipe: RobustRecipe, seed: int) -> None:
        super().__init__(spaces, recipe, seed)
        self._network = self.actor  # of standardised inputs
        self._mean = np.zeros(len(self._network.weights[0]), np.float32)
        self._variance = np.ones_like(self._mean)
        self._updates, self._is_warm = 0, False  # warm: the actor was trained before, and the critic was not
        self.past: list[Network] = []  # the actor at earlier reports, kept only for an adversary
        self._fold()

    def guard(self, guards: tuple[Guard, ...]) -> None:
        """Limit the actor's actions from now on."""
        self.actor = self.actor._replace(guards=guards)

    def remember(self) -> None:
        """Add a copy of the actor to the past ones."""
        self.past = [*self.past, copy.deepcopy(self.actor)][-PAST_SELVES:]

    def _standardise(self, inputs: Singles) -> Singles:
        return (inputs - self._mean) / self._spread()

    def start_from(self, network: Network) -> None:
        """Begin with a trained network of the same hidden layers. Inputs that it lacks get no weight."""
        for own, given in zip(self._network.weights, network.weights, strict=True):
            own[:] = np.pad(given, ((0, len(own) - len(given)), (0, 0)))
        for own, given in zip(self._network.biases, network.biases, strict=True):
            own[:] = given
        self._variance[:], self._is_warm = 1 - LEAST_SPREAD**2, True
        self._fold()

    def _adapt(self, inputs: Singles, progress: float) -> None:
        """Follow the inputs' means and spreads. A warm start takes them once, and keeps its actions."""
        if not len(inputs) or (self._updates > 0 if self._is_warm else progress >= SETTLED):
            return
        self._fold()
        rate = RATE if self._updates else 1.0
        self._mean += rate * (inputs.mean(axis=0) - self._mean)
        self._variance += rate * (((inputs - self._mean) ** 2).mean(axis=0) - self._variance)
        if self._is_warm:
            self._network.weights[0][:] = self.actor.weights[0] * self._spread()[:, None]
            self._network.biases[0][:] = self.actor.biases[0] + self._mean @ self.actor.weights[0]

    def _spread(self) -> Singles:
        return np.sqrt(self._variance + np.float32(LEAST_SPREAD**2))

    def _fold(self) -> None:
        (weights, *later_weights), (biases, *later_biases) = self._network.weights, self._network.biases
        scaled = weights / self._spread()[:, None]
        self.actor = Network(
            (scaled, *later_weights),
            (biases - self._mean @ scaled, *later_biases),
            "clip",
            self.recipe.extras,
            self.actor.guards,
        )

    def _waived(self, progress: float) -> float:
        return max(super()._waived(progress), self.recipe.waived)

    def _train(self, rollout: Rollout, progress: float) -> None:
        self.model.ent_coef = self.recipe.entropy * (1 - progress)
        rewards = rollout.rewards - self.recipe.caution * closeness(rollout.features[:-1])
        if self._is_warm and self._updates < CRITIC_FIRST:
            rollout = rollout._replace(in_control=np.zeros_like(rollout.in_control))
        super()._train(
            rollout._replace(features=self._standardise(rollout.features), rewards=rewards), progress
        )
        self._adapt(rollout.features[0][rollout.moving[0]], progress)
        self._updates += 1
        self._fold()

    def state(self) -> Arrays:
        arrays = {
            "mean": self._mean,
            "variance": self._variance,
            "counts": np.array([self._updates, len(self.past)]),
        }
        for i, network in enumerate(self.past):
            arrays |= {f"past{i}/{k}": a for k, a in enumerate((*network.weights, *network.biases))}
        return super().state() | arrays

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self._mean[:], self._variance[:] = arrays["mean"], arrays["variance"]
        self._updates, selves = arrays["counts"].tolist()
        layers, self.past = len(self.actor.weights), []
        for i in range(selves):
            parts = tuple(arrays[f"past{i}/{k}"] for k in range(2 * layers))
            self.past.append(self.actor._replace(weights=parts[:layers], biases=parts[layers:]))
        self._fold()
