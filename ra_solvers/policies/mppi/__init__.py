"""Model predictive path integral control (MPPI; Williams and others, 2017) for the reach-avoid objective.

It is the sampling rival of `MPCPolicy`. It perturbs its plan at random, scores every sample by the batched
rollout, and averages the samples with weights exp(-cost / temperature). It needs no derivatives.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ra_solvers import checks
from ra_solvers.checks import Floats
from ra_solvers.disturbances import DisturbanceLike
from ra_solvers.games.situation import Situation, read_batch
from ra_solvers.policies.belief import Belief
from ra_solvers.policies.mppi.profiles import draw_noise, drop_kept_bounds, follow, make_profiles
from ra_solvers.policies.protocol import find_role
from ra_solvers.solving.rollouts import Rollouts, rollout

MAX_SAMPLES, MAX_ROUNDS = 4096, 100
FIRST_ROUNDS = 6  # times as many rounds in an episode's first decision, which has no plan to start from
FRESH = 0.2  # the share of samples drawn around going straight on, so that a poor plan can be left
INSIDE = 0.01  # rad or m/s kept from a car's bounds, besides the room for noise

# The terms of the cost, in metres of missing the target.
TARGET_DEPTH = 0.7  # m; how far into the target a plan aims
FAILING, FORESIGHT = 30.0, 0.95  # of a failure now, and its factor for each step later
INTRUSION = 1.0  # for each step that uses up the whole clearance
CLEARANCE, DEVIATIONS = 0.3, 5.0  # m from failure, and what is added for each m of one step's noise
HURRY = 0.05  # for each m from the target, averaged over the plan
EFFORT = 1.0  # for the mean square of the profiles, as shares of their largest noise
TEMPERATURE = 0.05


class MPPIPolicy:
    """Samples its own agent's controls to the end of the episode, and applies the first of the best plan.

    It has the same `Belief` as `MPCPolicy`, and expects the other players to go on as they are.

    Args:
        env: An environment, or its `Game`.
        agent: Whose actions to give; needed if the environment has several.
        samples: Plans tried in each round.
        rounds: Of sampling and averaging, in each decision.
        model: As in `MPCPolicy`.
        seed: Of the samples. Every episode starts from it again.
    """

    def __init__(
        self,
        env: Any,
        agent: str | None = None,
        *,
        samples: int = 128,
        rounds: int = 2,
        model: DisturbanceLike | None = None,
        seed: int = 0,
    ) -> None:
        self.game, self.agent = find_role(env, agent)
        self.samples = checks.whole_number("samples", samples, 2, MAX_SAMPLES)
        self.rounds = checks.whole_number("rounds", rounds, 1, MAX_ROUNDS)
        self.model = model
        Belief(self.game, self.agent, model)  # refuses a model that does not fit
        self.profiles = make_profiles(self.game, self.agent)
        self.unbounded = self.game.derive(functools.partial(drop_kept_bounds, self.profiles))
        self.seed(seed)

    def __repr__(self) -> str:
        return f"<MPPIPolicy for {self.agent}>"

    def seed(self, seed: int) -> None:
        """Choose the samples of the episodes to come."""
        self._seed = checks.whole_number("seed", seed, 0, 2**128)
        self.reset()

    def reset(self) -> None:
        """Forget the episode. The policy also does so itself when the observed step goes back."""
        self._episodes: dict[int, _Episode] = {}  # by row of the batch

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], None]:
        """Act on one observation, or on a batch whose rows are separate episodes, as in Stable-Baselines3."""
        rows = read_batch(self.game, self.agent, observation, episode_start)
        if len(self._episodes) != len(rows):
            self.reset()
        actions = np.empty((len(rows), len(self.profiles)), np.float32)
        for row, (now, restart) in enumerate(rows):
            if restart or row not in self._episodes or not now.follows(self._episodes[row].last):
                self._episodes[row] = _Episode(self, now, self._seed)
            actions[row] = (self._episodes[row].control(now) / self.game.control_scale)[
                self.profiles["control"]
            ]
        return actions if np.ndim(observation) == 2 else actions[0], None


class _Episode:
    """The plan and the belief of one episode."""

    def __init__(self, policy: MPPIPolicy, first: Situation, seed: int) -> None:
        self.policy, self.game, self.last = policy, policy.game, first
        self._player = self.game.index(policy.agent)
        self._belief = Belief(self.game, policy.agent, policy.model)
        self._random = np.random.default_rng([seed, self._player])
        self._plan = np.empty((len(policy.profiles), 0))  # it ends with the episode
        self._control: Floats | None = None

    def control(self, now: Situation) -> Floats:
        """Decide on the joint control, shape (m,), in which the others go on as they are."""
        if self._control is not None and now.step == self.last.step:
            return self._control
        self.last, ahead = now, self._belief.update(now)
        control = self._belief.coasting
        if ahead.steps_left and self._player in self.game.owners(ahead.step):
            control = self._improve(ahead)
        self._belief.record(control)
        self._control = control
        return control

    def _improve(self, now: Situation) -> Floats:
        """Run the rounds of MPPI, and return the first joint control of the plan that they leave."""
        policy, noise = self.policy, self._belief.deviations(now.state)
        profiles = policy.profiles.copy()
        room = np.where(profiles["entry"] >= 0, INSIDE + DEVIATIONS * noise[profiles["entry"]], 0.0)
        profiles["low"] += room
        profiles["high"] -= room
        position = self.game.state_slices[self._player].start
        clearance = CLEARANCE + DEVIATIONS * noise[position : position + 2].max()

        def score(plans: Floats) -> tuple[Floats, Floats]:
            controls = np.tile(self._belief.coasting, (len(plans), now.steps_left, 1))
            follow(self.game.tables, profiles, self._player, now.state, now.step, plans, controls)
            rolled = rollout(policy.unbounded, now.state, controls, step=now.step, stopped=now.stopped)
            return self._costs(rolled, plans, clearance, policy.agent in now.reached), controls[:, 0]

        is_speed = np.isin(profiles["entry"], self.game.tables.bodies["speed"]) & (profiles["entry"] >= 0)
        straight_on = np.where(is_speed, now.state[profiles["entry"]], 0.0)[:, None]
        rounds = policy.rounds * (1 if self._plan.size else FIRST_ROUNDS)
        kept = self._plan[:, -now.steps_left :] if self._plan.size else straight_on
        plan = np.pad(kept, ((0, 0), (now.steps_left - kept.shape[1], 0)), mode="edge")
        for _ in range(rounds):
            plans = draw_noise(self._random, profiles, policy.samples, now.steps_left)
            fresh = int(FRESH * len(plans))
            plans[:fresh] += straight_on
            plans[fresh:] += plan
            plans[-1] = plan
            costs, first_controls = score(plans)
            weights = np.exp((costs.min() - costs) / TEMPERATURE)
            mean = np.tensordot(weights / weights.sum(), plans, 1)[None]
            # The mean of two ways around an obstacle runs into it. Then the best sample is taken instead.
            (mean_cost,), (mean_control,) = score(mean)
            best = costs.argmin()
            use_mean = mean_cost <= costs[best] + TEMPERATURE
            plan, control = (mean[0], mean_control) if use_mean else (plans[best], first_controls[best])
        self._plan = plan
        return control

    def _costs(self, rolled: Rollouts, plans: Floats, clearance: float, reached: bool) -> Floats:
        """Score the samples. The target's miss and the first failure are the reach-avoid objective.

        That alone is flat wherever the worst step stays the same, so the other terms rank such samples.
        """
        target, failure = rolled.target[:, self._player, 1:], rolled.failure[:, self._player, 1:]
        miss = np.maximum(np.minimum.accumulate(target, axis=1) + TARGET_DEPTH, 0.0) * (not reached)
        if self.game.players[self._player].adversary:  # its game ends with the hit
            failure = np.where(miss > TARGET_DEPTH, failure, -clearance)
        urgency, fails = FORESIGHT ** np.arange(failure.shape[1]), failure > 0.0
        intrusion = np.clip(1.0 + failure / clearance, 0.0, 2.0) ** 2
        effort = np.einsum("kpt,kpt->kp", plans, plans) @ self.policy.profiles["noise"] ** -2.0
        return (
            miss[:, -1]
            + FAILING * fails.any(axis=1) * urgency[fails.argmax(axis=1)]
            + INTRUSION * intrusion @ urgency
            + (HURRY * miss.sum(axis=1) + EFFORT * effort) / len(urgency)
        )
