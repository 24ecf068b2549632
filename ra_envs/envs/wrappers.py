"""The safety filter as a Gymnasium wrapper, for training or playing behind it."""

from __future__ import annotations

from typing import Any, SupportsFloat

import gymnasium
from numpy.typing import ArrayLike

from ra_solvers import InputError, SafetyFilter
from ra_solvers.policies.safety_filter import CLEARANCE, LOOKAHEAD


class SafetyFilterWrapper(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Passes each action through a `SafetyFilter` on its way to the environment.

    A step's info gains `intervened`, `interventions` (so far in the episode) and `applied_action`.

    Args:
        env: One of this package's Gymnasium environments, with its own observations and actions. Wrappers
            that change either go outside this one.
        clearance, lookahead: As in `SafetyFilter`.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], *, clearance: float = CLEARANCE, lookahead: float = LOOKAHEAD
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise InputError(
                f"{env!r} is not a single Gymnasium environment; in a PettingZoo or vector environment, "
                "wrap the policy in ra_solvers.SafetyFilter instead"
            )
        gymnasium.utils.RecordConstructorArgs.__init__(self, clearance=clearance, lookahead=lookahead)
        gymnasium.Wrapper.__init__(self, env)
        self.safety_filter = SafetyFilter(self._proposal, env, clearance=clearance, lookahead=lookahead)
        for space in ("observation_space", "action_space"):
            if getattr(env, space) != getattr(env.unwrapped, space):
                raise InputError(f"a wrapper has changed the {space}; apply SafetyFilterWrapper before it")
        self._observation: Any = None  # None outside an episode
        self._action: Any = None

    def _proposal(self, observation: Any) -> Any:
        return self._action

    def _full(self, observation: Any) -> Any:
        """Find what the filter plans from. The features alone do not hold the state."""
        env: Any = self.env.unwrapped
        is_full = env.presentation.observation == "full"
        return observation.copy() if is_full else env.full_observation(env.agent)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Begin an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        self.safety_filter.reset()
        self._observation = self._full(observation)
        return observation, info

    def step(self, action: ArrayLike) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Apply the action if a safe plan follows it, and otherwise the last safe plan's."""
        if self._observation is None:
            raise InputError("step was called outside an episode; call reset first")
        self._action, guard = action, self.safety_filter
        applied, _ = guard.predict(self._observation)
        observation, reward, terminated, truncated, info = self.env.step(applied)
        self._observation = None if terminated or truncated else self._full(observation)
        report = {"intervened": guard.intervened, "interventions": guard.interventions}
        return observation, reward, terminated, truncated, info | report | {"applied_action": applied}
