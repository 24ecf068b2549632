"""What a result folder records of its experiment: enough to resume it, to report on it and to repeat it."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import json
import platform
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import pydantic

import evaluation
import ra_envs
import ra_solvers
from evaluation import DISTRIBUTION
from evaluation.words import Value, format_settings

FORMAT = 1
MAX_EPISODES = 1_000_000  # of one policy under one condition, and so rows of a starts file
SEEDS = "episode i is env.reset(seed=seed * 2**32 + i), for every policy"

_DECISIVE = ("numpy", "numba")  # another version may round, or draw random numbers, differently
_RECORDED = (DISTRIBUTION, *_DECISIVE, "scipy", "gymnasium", "pettingzoo", "stable-baselines3", "torch")


class Cell(pydantic.BaseModel, frozen=True):
    """One policy under one condition: a row of the table."""

    scenario: str
    disturbance: str
    sweep: dict[str, Value]  # without the names that this scenario does not have
    policy: str
    spec: str  # the policy with the solver options that were set or swept
    options: dict[str, Value]  # of the scenario, set or swept
    agents: list[str]
    team: list[str]  # the agents that the team's rates concern
    scenario_file: str  # the copy, within the folder
    starts_file: str | None
    built_in: bool

    @property
    def condition(self) -> tuple[str, str, str]:
        """What the policies that are compared with each other share."""
        return self.scenario, self.disturbance, " ".join(format_settings(self.sweep))


class Settings(pydantic.BaseModel, frozen=True):
    """What was asked for, as `compare` names it."""

    scenarios: list[str]
    policies: list[str]  # empty for each scenario's default
    roles: dict[str, list[str]]
    disturbances: list[str]
    sweep: dict[str, list[Value]]
    options: dict[str, Value]
    starts: str | None


class Manifest(pydantic.BaseModel, frozen=True):
    """The content of experiment.json."""

    format: int = FORMAT
    settings: Settings
    seeds: str = SEEDS
    seed: int
    episodes: Annotated[int, pydantic.Field(ge=1, le=MAX_EPISODES)]  # of each cell
    versions: dict[str, str]
    digests: dict[str, str]  # of whatever else decides the results, by its description
    cells: Annotated[list[Cell], pydantic.Field(min_length=1)]

    def _identity(self) -> dict[str, Any]:
        decisive = {f"the version of {name}": self.versions.get(name) for name in _DECISIVE}
        return self.settings.model_dump() | {"seed": self.seed, "episodes": self.episodes} | decisive

    def differences(self, stored: Manifest) -> list[str]:
        """Say why episodes of this experiment cannot join those of a stored one."""
        here, there = ({name: json.dumps(x) for name, x in m._identity().items()} for m in (self, stored))
        changed = [name for name in here if here[name] != there.get(name)]
        return [f"{name} is {there.get(name)} there and {here[name]} here" for name in changed] or [
            f"{name} has changed"
            for name, digest in self.digests.items()
            if stored.digests.get(name) != digest
        ]

    def fingerprint(self) -> str:
        """Give a short name that two manifests share when they have no differences."""
        return digest([json.dumps([self._identity(), self.digests]).encode()])[:8]


def digest(contents: Iterable[bytes]) -> str:
    """Hash several things into a word."""
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in contents)).hexdigest()[:16]


@functools.cache
def code_digest() -> str:
    """Hash this project's code and shipped weights, which a version number misses in a working copy."""
    folders = [Path(str(package.__file__)).parent for package in (ra_solvers, ra_envs, evaluation)]
    files = [file for folder in folders for file in sorted(folder.rglob("*"), key=Path.as_posix)]
    sources = (file.read_bytes() for file in files if file.suffix in (".py", ".npz") and file.is_file())
    return digest(source.replace(b"\r\n", b"\n") for source in sources)


def package_versions() -> dict[str, str]:
    """List the versions of Python and of the installed packages that bear on the results."""
    versions = {"python": platform.python_version()}
    for name in _RECORDED:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
