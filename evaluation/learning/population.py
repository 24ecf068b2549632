"""The opponents that `ppo-robust` meets besides the adversary that learns with it.

A team that trains against one adversary learns to answer that one's attack, and loses to simpler ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from evaluation.learning.network import Actor, Network, Singles
from ra_envs.drivers.attackers import LaneChaser, RandomSwerve
from ra_envs.simulation.world import World
from ra_solvers import Bicycle, Game, MPCPolicy

# An opponent plays some copies of a world. From the rows of those copies, and the inputs that the learning
# adversary's network would be given there, it gives their actions.
Opponent = Callable[[slice, Singles], Singles]
PARTS = 8  # of the copies; each opponent has one or more, and the learning adversary has the rest


def make_solver(game: Game, player: int) -> MPCPolicy:
    """Make the TC planner that networks learn from or against.

    It believes the game as it is, since it cannot estimate a disturbance while a network drives. As an
    adversary it searches locally: the global search finds attacks that nothing can answer.
    """
    if game.players[player].adversary:
        return MPCPolicy(game, game.agents[player], "tc", model="nominal", search="local")
    return MPCPolicy(game, game.agents[player], "tc", model="nominal")


def solver_attacks(world: World, actors: Sequence[Network], seed: int) -> Singles:
    """Let TC play the adversaries against the other networks, for an episode in each copy of the world.

    Returns:
        The joint actions, shape (horizon, B, A). They are zero once no adversary has a body to control.
    """
    game = world.game
    hostile = [i for i, player in enumerate(game.players) if player.adversary]
    solvers = {i: make_solver(game, i) for i in hostile}
    team = [Actor(network, world.count) for network in actors]
    actions = np.zeros((world.scenario.horizon, *world.actions.shape), np.float32)
    world.reset(seed, horizon=len(actions))
    for step, joint in enumerate(actions):
        if not np.isin(game.owners(step), hostile).any():
            break
        for i, (own, seen) in enumerate(zip(world.action_slices, world.observations, strict=True)):
            if i in solvers:
                joint[:, own] = solvers[i].predict(seen)[0]
            else:
                joint[:, own] = team[i].act(seen[:, : world.feature_count], world.steps == 0)
        world.step(joint)
    return actions


def draw_opponents(
    world: World, player: int, past: Sequence[Network], attacks: Singles, random: np.random.Generator
) -> list[tuple[slice, Opponent]]:
    """Share out some of a world's copies among the opponents who stand in for one adversary.

    Args:
        past: The adversary's earlier networks, of which one is drawn.
        attacks: From `solver_attacks`. Solving is too slow to train against, so its actions are replayed.
    """

    def scripted(kind: type[LaneChaser | RandomSwerve]) -> Opponent:
        driver = kind(world.game, world.game.agents[player], seed=int(random.integers(2**63)))
        return lambda rows, inputs: driver.predict(world.observations[player, rows])[0]

    def replay(rows: slice, inputs: Singles) -> Singles:
        episodes = (np.arange(world.count) + world.episodes["number"])[rows] % attacks.shape[1]
        return attacks[world.steps[rows], episodes, world.action_slices[player]]

    opponents: list[tuple[int, Opponent]] = []
    if past:
        earlier = past[int(random.integers(len(past)))]
        opponents.append((1, lambda rows, inputs: earlier.act(inputs)))
    if attacks.size:
        opponents.append((1, replay))
    if isinstance(world.game.players[player].model, Bicycle):
        opponents += [(3, scripted(LaneChaser)), (1, scripted(RandomSwerve))]
    ends = np.cumsum([0, *(parts for parts, _ in opponents)]) * world.count // PARTS
    return [
        (slice(first, stop), opponent)
        for first, stop, (_, opponent) in zip(ends, ends[1:], opponents, strict=False)
        if first < stop
    ]
