"""The statistics with which Stable-Baselines3's `VecNormalize` rescaled a model's observations.

`VecNormalize.save` writes them as a pickle beside the model. Here only its numbers are read: none of the
classes or functions that it names is called, apart from those that make NumPy arrays.
"""

from __future__ import annotations

import pickle
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from evaluation.learning.network import Singles
from ra_solvers import InputError
from ra_solvers.checks import Floats

_ARRAY_MAKERS = ("ndarray", "dtype", "_reconstruct", "_frombuffer", "scalar")


class Normalisation(NamedTuple):
    """The map from an observation x to clip((x - mean) / spread, -limit, limit)."""

    mean: Floats
    spread: Floats
    limit: float

    def apply(self, observations: Singles) -> Singles:
        """Rescale one observation or a batch, as `VecNormalize` does."""
        return np.clip((observations - self.mean) / self.spread, -self.limit, self.limit).astype(np.float32)


def find_statistics(model: Path) -> Path | None:
    """Find the statistics beside a model's zip, under the names that Stable-Baselines3's own tools use."""
    names = [
        f"{model.stem}_vecnormalize.pkl",
        re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", model.stem, count=1) + ".pkl",  # CheckpointCallback's
        "vecnormalize.pkl",
        "vec_normalize.pkl",
    ]
    return next((path for path in map(model.with_name, names) if path.is_file()), None)


class _Inert:
    """Takes the place of any class or function that a pickle names, and only holds what it is given."""

    def __init__(self, *arguments: Any) -> None:
        self.state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _NumbersOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        from_numpy = re.fullmatch(r"numpy(\._?core\.(multiarray|numeric))?", module)
        return super().find_class(module, name) if from_numpy and name in _ARRAY_MAKERS else _Inert


def read_statistics(path: Path, size: int) -> Normalisation | None:
    """Read the statistics of observations of `size` entries. None means that only rewards were rescaled."""
    with path.open("rb") as file:
        try:
            saved = _NumbersOnly(file).load().state
            if not saved["norm_obs"]:
                return None
            mean, variance = (np.asarray(saved["obs_rms"].state[name], float) for name in ("mean", "var"))
            found = Normalisation(mean, np.sqrt(variance + saved["epsilon"]), float(saved["clip_obs"]))
        except Exception as error:
            raise InputError(f"{path} is damaged, or is not a file that VecNormalize.save() wrote") from error
    if mean.shape != (size,) or variance.shape != (size,):
        raise InputError(
            f"the VecNormalize statistics {path} are of shape {mean.shape}, and the model's observations of "
            f"({size},); give those that were saved with this model"
        )
    return found
