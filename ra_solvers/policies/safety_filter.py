"""A safety filter for any policy: its action passes while TC can still stay safe afterwards."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ra_solvers import checks
from ra_solvers.checks import MAX_HORIZON, InputError
from ra_solvers.games.situation import read_batch
from ra_solvers.policies.backup import Backup
from ra_solvers.policies.mpc import agent_of, game_of
from ra_solvers.policies.tightening import PaddedGame
from ra_solvers.solving.plan import Plan
from ra_solvers.solving.settings import MAX_CLEARANCE

CLEARANCE = 0.3  # m
LOOKAHEAD = 2.0  # s
MAX_ACTION = 1e30  # larger actions would overflow float32


def _keywords(policy: Any) -> set[str] | None:
    """List which of Stable-Baselines3's keywords `predict` takes, or return None for a function."""
    if not callable(getattr(policy, "predict", None)):
        if not callable(policy):
            raise InputError(
                f"the policy is {policy!r:.80}; expected an object with predict(observation), "
                "or a function of the observation"
            )
        return None
    parameters = inspect.signature(policy.predict).parameters
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name for name in ("state", "episode_start", "deterministic") if takes_any or name in parameters}


class SafetyFilter:
    """Passes a policy's action if TC finds a safe plan from where it leads, or else applies the last one.

    Safe means no failure up to the end of the episode; reaching the target is left to the policy. Other
    agents are predicted to go on as they are, and adversaries to attack. See docs/safety-filter.md.

    Args:
        policy: An object with Stable-Baselines3's `predict`, or a function of one observation.
        env: An environment, or its `Game`.
        agent: Whose actions these are; needed if the environment has several.
        clearance: Metres that a safe plan keeps from failure, as room for disturbances.
        lookahead: Seconds for which that prediction of the other agents is believed.
    """

    def __init__(
        self,
        policy: Any,
        env: Any,
        agent: str | None = None,
        *,
        clearance: float = CLEARANCE,
        lookahead: float = LOOKAHEAD,
    ) -> None:
        self.policy = policy
        self.game = game_of(env)
        self.agent = agent_of(env, agent)
        self._keywords = _keywords(policy)
        self._padded = PaddedGame(self.game, checks.real_number("clearance", clearance, 0.0, MAX_CLEARANCE))
        self._exact = PaddedGame(self.game, None)
        steps = checks.positive_number("lookahead", lookahead) / self.game.dt
        self._lookahead = max(1, round(min(steps, MAX_HORIZON)))
        self._size = len(self.game.action_controls(self.agent))
        self._episodes: list[Backup] = []  # one for each row of a batch
        self._batched = False

    def __repr__(self) -> str:
        return f"<SafetyFilter for {self.agent} around {self.policy!r}>"

    @property
    def intervened(self) -> Any:
        """Whether the last action was replaced; after a batch, an array with an entry for each row."""
        flags = [episode.intervened for episode in self._episodes]
        return np.array(flags) if self._batched else any(flags)

    @property
    def interventions(self) -> Any:
        """How many actions have been replaced in this episode; after a batch, an array."""
        counts = [episode.interventions for episode in self._episodes]
        return np.array(counts) if self._batched else sum(counts)

    @property
    def plan(self) -> Plan | None:
        """The last action and what would follow it; in a batch, the first row's. See its `safe`."""
        return self._episodes[0].plan if self._episodes else None

    @property
    def iterations(self) -> int:
        """The solver's iterations in the last call of `predict`, the policy's own included."""
        own = getattr(self.policy, "iterations", 0)
        return sum(episode.iterations for episode in self._episodes) + (own if isinstance(own, int) else 0)

    def seed(self, seed: int) -> None:
        """Seed the policy, if it can be. The filter itself draws nothing."""
        if callable(getattr(self.policy, "seed", None)):
            self.policy.seed(seed)

    def reset(self) -> None:
        """Forget the episode, and reset the policy. The filter also notices a new episode by itself."""
        self._episodes, self._batched = [], False
        if callable(getattr(self.policy, "reset", None)):
            self.policy.reset()

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        """Act on one observation, or on a batch whose rows are separate episodes, as in Stable-Baselines3."""
        # Read first, in case the policy changes the observation in place.
        rows = read_batch(self.game, self.agent, observation, episode_start)
        batched = np.ndim(observation) == 2
        offered = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        answer, state = self._ask(observation, offered)
        shape = (len(rows), self._size) if batched else (self._size,)
        proposed = np.clip(
            checks.finite_array(f"{self.agent}'s action", answer, shape), -MAX_ACTION, MAX_ACTION
        )
        actions = np.atleast_2d(proposed).astype(np.float32)
        if len(self._episodes) != len(rows):
            self._episodes = [self._new_episode() for _ in rows]
        self._batched = batched
        for row, (now, restart) in enumerate(rows):
            if restart or not self._episodes[row].continues(now):
                self._episodes[row] = self._new_episode()
            actions[row] = self._episodes[row].filter(now, actions[row].astype(np.float64))
        return actions if batched else actions[0], state

    def _ask(self, observation: Any, offered: dict[str, Any]) -> tuple[Any, Any]:
        if self._keywords is None:
            batched = np.ndim(observation) == 2
            return [self.policy(row) for row in observation] if batched else self.policy(observation), None
        answer = self.policy.predict(observation, **{name: offered[name] for name in self._keywords})
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"the policy's predict returned {answer!r:.80}; expected (action, state)")
        return answer

    def _new_episode(self) -> Backup:
        return Backup(self._exact, self._padded, self.game.index(self.agent), self._lookahead)
