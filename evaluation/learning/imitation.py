"""Learning from the TC planner by DAgger (Ross, Gordon and Bagnell, 2011), and then by PPO if steps remain.

In each round the networks drive, and the planner says what it would do in every state that they meet. The
networks are then fitted to all such advice so far. So they learn to recover from their own mistakes, which
the planner's own episodes would not show.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from evaluation.learning.archive import Arrays
from evaluation.learning.learner import Spaces
from evaluation.learning.network import Actor, Network, Singles
from evaluation.learning.population import draw_opponents, make_solver
from evaluation.learning.recipes import ImitationRecipe
from evaluation.learning.robust import RobustLearner
from ra_envs.simulation.world import World

FIT_BATCH, FIT_RATE = 256, 3e-3


def ask_teacher(
    world: World, networks: Sequence[Network], seed: int, teacher_drives: bool
) -> tuple[list[Singles], int]:
    """Play one episode in each copy of the world, and note the planner's advice along the way.

    In some copies scripted attackers play in an adversary's place, so that the team is advised on those too.

    Returns:
        For each role, rows of a network's inputs followed by the planner's action; and the steps played.
    """
    game, random = world.game, np.random.default_rng(seed)
    world.reset(seed)
    teachers = [[make_solver(game, player) for _ in range(world.count)] for player in range(len(networks))]
    students = [Actor(network, world.count) for network in networks]
    opponents = [
        draw_opponents(world, i, [], np.empty(0, np.float32), random) if player.adversary else []
        for i, player in enumerate(game.players)
    ]
    advice = [[np.empty((0, len(n.weights[0]) + len(n.biases[-1])), np.float32)] for n in networks]
    playing, steps = np.ones(world.count, bool), 0
    while playing.any():
        for i, (student, seen) in enumerate(zip(students, world.observations, strict=True)):
            features, asking = seen[:, : world.feature_count], playing & ~world.outcomes["terminated"][i]
            inputs = student.inputs.build(features, world.steps == 0)
            actions = student.network.act(inputs)
            for rows, opponent in opponents[i]:
                actions[rows], asking[rows] = opponent(rows, inputs[rows]), False
            for w in np.flatnonzero(asking):
                if i in game.owners(int(world.steps[w])):
                    label, _ = teachers[i][w].predict(seen[w])
                    advice[i].append(np.append(inputs[w], label)[None])
                    actions[w] = label if teacher_drives else actions[w]
            student.inputs.remember(features, actions)
            world.actions[:, world.action_slices[i]] = actions
        world.step(restart=~playing)
        steps += int(playing.sum())
        playing &= ~(world.outcomes["terminated"] | world.outcomes["truncated"]).all(axis=0)
    return [np.vstack(rows) for rows in advice], steps


class ImitationLearner(RobustLearner):
    """Fits its actor to a teacher's advice. Its later updates are those of `ppo-robust`."""

    recipe: ImitationRecipe

    def __init__(self, spaces: Spaces, recipe: ImitationRecipe, seed: int) -> None:
        super().__init__(spaces, recipe, seed)
        self.advice = np.empty((0, len(self._mean) + len(self._log_std)), np.float32)
        self._is_warm = True

    def imitate(self, advice: Singles) -> None:
        """Add a round's advice, as `ask_teacher` gives it, and fit the actor to all of it."""
        is_first, self.advice = not len(self.advice), np.vstack([self.advice, advice])
        if not len(self.advice):
            return
        inputs, labels = np.hsplit(self.advice, [len(self._mean)])
        if is_first:
            self._mean[:], self._variance[:] = inputs.mean(axis=0), inputs.var(axis=0)
        actor = torch.nn.Sequential(self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net)
        optimizer = torch.optim.Adam(actor.parameters(), FIT_RATE, fused=True)
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, self.recipe.fit_steps)
        given, wanted = torch.from_numpy(self._standardise(inputs)), torch.from_numpy(labels)
        for _ in range(self.recipe.fit_steps):
            drawn = torch.randint(len(given), (FIT_BATCH,))
            optimizer.zero_grad()
            # Where the planner has two good ways, least squares would steer between them.
            torch.nn.functional.smooth_l1_loss(actor(given[drawn]), wanted[drawn], beta=0.1).backward()
            optimizer.step()
            schedule.step()
        self._fold()

    def state(self) -> Arrays:
        return super().state() | {"advice": self.advice}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self.advice = arrays["advice"]
