"""What a policy is, how it finds its game, and the adapter that makes one of a user's function or object."""

from __future__ import annotations

import inspect
from typing import Any, Protocol

import numpy as np

from ra_solvers import checks
from ra_solvers.checks import Floats, InputError
from ra_solvers.games.game import Game


class Policy(Protocol):
    """What acts for an agent, with the `predict` of Stable-Baselines3.

    It may also have `seed(int)` and `reset()`, which are called before an episode, and may report its
    `plan`, its solver's `iterations` and whether a safety filter `intervened`.
    """

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the action for an observation or a batch of them, and the `state` for the next call."""


class Adapter:
    """Gives the whole `Policy` protocol to a function of the observation, or to any object with `predict`.

    Args:
        policy: The function or object. Its `predict` is passed only the keywords that it takes.
        what: Names it in error messages.
        takes_batches: The function is called once for a batch, and not once for each row.
    """

    def __init__(self, policy: Any, what: str = "the policy", *, takes_batches: bool = False) -> None:
        if not callable(getattr(policy, "predict", policy)):
            raise InputError(
                f"{what} is {policy!r:.80}; expected an object with predict(observation), "
                "or a function of the observation"
            )
        self.policy, self._what, self._takes_batches = policy, what, takes_batches
        taken = inspect.signature(policy.predict).parameters.values() if hasattr(policy, "predict") else ()
        self._required = {each.name for each in taken if each.default is each.empty}
        self._keywords = {each.name for each in taken}
        if any(each.kind is each.VAR_KEYWORD for each in taken):
            self._keywords |= {"state", "episode_start", "deterministic"}

    def __getattr__(self, name: str) -> Any:
        if name in ("plan", "iterations", "intervened"):
            return getattr(self.policy, name)
        raise AttributeError(name)

    def seed(self, seed: int) -> None:
        """Seed the policy, if it can be seeded."""
        if callable(getattr(self.policy, "seed", None)):
            self.policy.seed(seed)

    def reset(self) -> None:
        """Tell the policy that an episode begins, if it wants to know."""
        if callable(getattr(self.policy, "reset", None)):
            self.policy.reset()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the policy's action and state."""
        if not hasattr(self.policy, "predict"):
            if self._takes_batches or np.ndim(observation) < 2:
                return self.policy(observation), None
            return np.array([self.policy(row) for row in observation]), None
        offered = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
        names = [k for k in offered if k in (self._required if offered[k] is None else self._keywords)]
        answer = self.policy.predict(observation, **{name: offered[name] for name in names})
        if not isinstance(answer, tuple) or len(answer) != 2 or np.isscalar(answer[0]):
            raise InputError(f"{self._what}'s predict returned {answer!r:.80}; expected (action, state)")
        return answer


def find_role(env: Any, agent: str | None) -> tuple[Game, str]:
    """Find the game of an environment, a scenario or a game, and check the agent's name.

    None stands for the agent of a Gymnasium environment, or for a game's only one.
    """
    source = getattr(env, "unwrapped", env)
    found = (source, getattr(source, "game", None) or getattr(env, "game", None))
    if (game := next((each for each in found if isinstance(each, Game)), None)) is None:
        raise InputError(f"{env!r} has no game; expected an environment of ra_envs, a scenario or a Game")
    if agent is None:
        agent = game.agents[0] if len(game.agents) == 1 else getattr(source, "agent", None)
    if agent is None:
        raise InputError(f"{game.name} has several agents; say which agent acts: {', '.join(game.agents)}")
    return game, game.agents[game.index(agent)]


def read_observations(observation: Any) -> Floats:
    """Check one observation, or a batch with one to a row."""
    try:
        single = np.ndim(observation) < 2
    except ValueError:  # ragged, which the next line puts into words
        single = True
    values = checks.finite_array("the observation", observation, (-1,) if single else (-1, -1))
    if (largest := np.abs(values).max(initial=0.0)) > checks.MAX_MAGNITUDE:
        raise InputError(f"the observation holds {largest:g}, which is too large for any environment to give")
    return values
