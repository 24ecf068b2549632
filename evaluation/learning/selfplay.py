"""Every role acting at once in many episodes, on the compiled core of the vector environments."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from evaluation.learning.guards import Guard, apply_guards
from evaluation.learning.history import Rates
from evaluation.learning.inputs import NO_EXTRAS, Extras, Inputs
from evaluation.learning.network import Actor, Network, Singles
from evaluation.learning.population import Opponent
from evaluation.learning.returns import Flags
from evaluation.learning.rollout import Rollout
from ra_envs.simulation.rewards import REACH_BONUS
from ra_envs.simulation.world import World
from ra_solvers.checks import Floats

Explorer = Callable[[Singles, Singles], Singles]  # from features and standard normal noise to actions
STRENGTH_STEP = 0.15  # after each episode


def _team(world: World) -> list[int]:
    return [i for i, player in enumerate(world.game.players) if not player.adversary]


class SelfPlay:
    """Episodes to learn from, kept near the edge of what the team (all but adversaries) can do.

    - A start that the team lost is played again. Hard starts end soonest, and would otherwise be a few
      percent of the steps.
    - In each copy, adversaries' actions are scaled by a strength that rises when the team wins and falls when
      it loses. Against full strength alone, a beginner never wins and learns nothing.
    - In some episodes an entry of an adversary's action is held at a random value. Otherwise the team learns
      to answer one line of attack, and loses to every other.

    Args:
        world: Where to play. It is reset.
        seed: Of the starts and all draws.
        retry: The chance that a lost start is played again.
        hold: The chance that an entry of an adversary's action is held.
        extras: The inputs that follow the features.
        teamwork: The share of a teammate's bonus for reaching that is added to each one's reward.
        guards: Of each role's actions.

    Attributes:
        opponents: By adversary, the copies in which others play in its place, at full strength.
            It does not learn from these.
    """

    def __init__(
        self,
        world: World,
        seed: int,
        retry: float,
        hold: float = 0.35,
        *,
        extras: Extras = NO_EXTRAS,
        teamwork: float = 0.0,
        guards: Sequence[Sequence[Guard]] = (),
    ) -> None:
        self.world, self._retry, self._hold, self._guards = world, retry, hold, guards
        self._team, self._random = _team(world), np.random.default_rng(seed)
        widths = [own.stop - own.start for own in world.action_slices]
        self._hostile = np.flatnonzero(np.repeat([player.adversary for player in world.game.players], widths))
        self._strengths = np.ones(world.count)
        self.opponents: dict[int, list[tuple[slice, Opponent]]] = {}
        self._held = self._draw_held(world.count)
        self._inputs = [Inputs(extras, world.count, width) for width in widths]
        self._sizes = [world.feature_count + extras.size(width) for width in widths]
        self._shared_bonus = teamwork * REACH_BONUS
        world.reset(seed)

    def _draw_held(self, count: int) -> Floats:
        """Draw values for adversaries' entries, and NaN where the policy decides. Some are at the limits."""
        chance, value = self._random.random((2, count, len(self._hostile)))
        return np.where(chance < self._hold, np.clip(2.6 * value - 1.3, -1, 1), np.nan)

    def _applied(self, actions: Singles, inputs: Sequence[Singles]) -> Singles:
        applied = np.clip(actions, -1, 1)
        for guards, seen, own in zip(self._guards, inputs, self.world.action_slices, strict=False):
            apply_guards(guards, seen, applied[:, own])
        hostile = np.where(np.isnan(self._held), applied[:, self._hostile], self._held)
        applied[:, self._hostile] = self._strengths[:, None] * hostile
        for player, opponents in self.opponents.items():
            for rows, opponent in opponents:
                applied[rows, self.world.action_slices[player]] = opponent(rows, inputs[player][rows])
        return applied

    def stagger(self, explorers: Sequence[Explorer]) -> None:
        """Spread the copies evenly over the steps of an episode.

        Episodes that all last to the horizon stay in step. A short rollout would then hold one phase of the
        game, and each update would undo what was learned of the others.
        """
        horizon = self.world.scenario.horizon
        for step in range(horizon):
            self.gather(explorers, 1)
            self.world.reset(where=np.arange(self.world.count) % horizon == step)

    def gather(self, explorers: Sequence[Explorer], steps: int) -> list[Rollout]:
        """Play on for some steps, and return each role's rollout."""
        world = self.world
        players, count, _ = world.observations.shape
        features = [np.empty((steps + 1, count, size), np.float32) for size in self._sizes]
        noise = self._random.standard_normal((steps, *world.actions.shape), np.float32)
        actions, clock = np.empty_like(noise), np.empty((steps, count, 1), np.int64)
        moving, reached, arrives, fails, last = np.empty((5, players, steps, count), bool)
        rewards, target, failure = np.empty((3, players, steps, count), np.float32)
        now, seen = world.outcomes, world.observations[..., : world.feature_count]
        for t in range(steps):
            clock[t, :, 0], starting = world.steps, world.steps == 0
            moving[:, t], reached[:, t] = ~now["terminated"], now["reached"]
            for player, (explore, own) in enumerate(zip(explorers, world.action_slices, strict=True)):
                features[player][t] = self._inputs[player].build(seen[player], starting)
                actions[t, :, own] = explore(features[player][t], noise[t, :, own])
            applied = self._applied(actions[t], [rows[t] for rows in features])
            for inputs, own_view, own in zip(self._inputs, seen, world.action_slices, strict=True):
                inputs.remember(own_view, applied[:, own])
            world.step(applied)
            rewards[:, t], target[:, t], failure[:, t] = now["reward"], now["target"], now["failure"]
            fails[:, t], last[:, t] = now["cost"] > 0, now["terminated"] | now["truncated"]
            arrives[:, t] = now["reached"] & ~reached[:, t]
            if (over := np.logical_and.reduce(last[:, t])).any():
                self._restart(over)
        for rows, inputs, own_view in zip(features, self._inputs, seen, strict=True):
            rows[steps] = inputs.build(own_view, world.steps == 0)
        rewards[self._team] += self._shared_bonus * (arrives[self._team].sum(axis=0) - arrives[self._team])
        for adversary in set(range(players)) - set(self._team):
            # Its game ends with the hit. A penalty for leaving the road afterward would teach it to creep.
            rewards[adversary, reached[adversary]] = fails[adversary, reached[adversary]] = 0
            for copies, _ in self.opponents.get(adversary, ()):
                moving[adversary, :, copies] = False
        controls = world.game.tables.controls
        owners = np.where(clock >= controls["handover"], controls["receiver"], controls["body"])
        return [
            Rollout(
                features=features[player],
                actions=actions[..., own],
                moving=moving[player],
                in_control=(owners == player).any(axis=-1),
                reached=reached[player],
                rewards=rewards[player],
                fails=fails[player],
                target=target[player],
                failure=failure[player],
                last=last[player],
            )
            for player, own in enumerate(world.action_slices)
        ]

    def _restart(self, over: Flags) -> None:
        world = self.world
        won = world.outcomes["success"][self._team].all(axis=0)
        self._strengths = np.clip(self._strengths + over * np.where(won, STRENGTH_STEP, -STRENGTH_STEP), 0, 1)
        again = over & ~won & (self._random.random(world.count) < self._retry)
        self._held[over & ~again] = self._draw_held(int((over & ~again).sum()))
        world.episodes["number"] -= again  # a reset goes on to the next number, which decides the start
        world.reset(where=over)


def assess(world: World, actors: Sequence[Network], seed: int) -> tuple[dict[str, Rates], Rates | None]:
    """Play one episode in each of the world's copies, without exploration.

    Returns:
        Each agent's rates, and those of all who are not adversaries at once, if they are several.
    """
    world.reset(seed)
    now, seen = world.outcomes, world.observations[..., : world.feature_count]
    reached, safe = np.zeros((2, *now.shape), bool)
    playing = np.ones(world.count, bool)
    acting = [Actor(network, world.count) for network in actors]
    while playing.any():
        actions = [actor.act(own, world.steps == 0) for actor, own in zip(acting, seen, strict=True)]
        world.step(np.hstack(actions), restart=~playing)
        reached[:, playing], safe[:, playing] = now["reached"][:, playing], now["success"][:, playing]
        playing &= ~(now["terminated"] | now["truncated"]).all(axis=0)

    def rates(players: list[int]) -> Rates:
        return Rates(reached=reached[players].all(axis=0).mean(), safe=safe[players].all(axis=0).mean())

    team = _team(world)
    each = {agent: rates([i]) for i, agent in enumerate(world.game.agents)}
    return each, rates(team) if len(team) > 1 else None
