"""Policies that users saved with Stable-Baselines3's `model.save`.

Such a zip holds pickles, so reading one can run code. It is read only when the user names that very file.
"""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any

import gymnasium
from numpy.typing import ArrayLike

from evaluation.learning.network import check_observation
from ra_solvers import InputError


class ZipPolicy:
    """The policy in a zip, of whichever algorithm, for one agent."""

    def __init__(self, path: Path, agent: str, observation_size: int, action_size: int) -> None:
        self.policy, self.agent, self._observation_size = _read(path), agent, observation_size
        for what, space, size in [
            ("observations", self.policy.observation_space, observation_size),
            ("actions", self.policy.action_space, action_size),
        ]:
            if not isinstance(space, gymnasium.spaces.Box) or space.shape != (size,):
                raise InputError(
                    f"the policy {path} does not fit {agent}: its {what} are a {type(space).__name__} of "
                    f"shape {space.shape}; expected a Box of shape ({size},)"
                )

    def reset(self) -> None:
        """Start an episode. A recurrent policy's memory is the `state` that callers pass back."""

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Choose an action for an observation, or one for each row of a batch."""
        values = check_observation(observation, self._observation_size, self.agent)
        return self.policy.predict(values, state, episode_start, deterministic)


def _read(path: Path) -> Any:
    expected = "expected a file written by Stable-Baselines3's model.save()"
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        raise InputError(f"{path} is not a zip, or is cut short; {expected}") from None
    if not {"data", "policy.pth"} <= set(names):
        raise InputError(f"{path} holds no Stable-Baselines3 model; {expected}")

    from stable_baselines3.common.save_util import load_from_zip_file

    try:
        # Schedules are pickled functions, which often fail to load in another Python, and acting needs none.
        unused = dict.fromkeys(["lr_schedule", "learning_rate", "clip_range", "clip_range_vf"])
        data, weights, _ = load_from_zip_file(path, device="cpu", custom_objects=unused)
        assert data is not None
        options = ({"use_sde": True} if data.get("use_sde") else {}) | data["policy_kwargs"]
        policy = data["policy_class"](
            data["observation_space"], data["action_space"], lambda _: 0.0, **options
        )
        policy.load_state_dict(weights["policy"])
    except Exception as error:
        raise InputError(f"cannot load the policy {path}: {type(error).__name__}: {error}") from error
    return policy
