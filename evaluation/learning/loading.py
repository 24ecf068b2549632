"""Finds a learned policy, and refuses one that does not fit the scenario."""

from __future__ import annotations

import itertools
import os
from pathlib import Path
from typing import Any

from evaluation.learning.network import LearnedPolicy
from evaluation.learning.normalisation import find_statistics
from evaluation.learning.policy_file import POLICY_FILE, Layout, layout_of, read_policy
from evaluation.learning.recipes import RECIPES
from evaluation.learning.sb3_zip import ZipPolicy
from ra_solvers import InputError
from ra_solvers.checks import unknown, whole_number
from ra_solvers.games.situation import situation_size
from ra_solvers.policies.protocol import find_role

SHIPPED = Path(__file__).with_name(
    "weights"
)  # holds SCENARIO/ALGO.npz, and ALGO.SEED.npz for seeds other than 0
NAMES = tuple(algo for algo in RECIPES if any(SHIPPED.glob(f"*/{algo}.npz")))


def shipped_policies() -> dict[str, tuple[str, ...]]:
    """Name the policies that come with the package, by scenario. Each plays every role."""
    return {
        folder.name: tuple(algo for algo in RECIPES if (folder / f"{algo}.npz").is_file())
        for folder in sorted(SHIPPED.iterdir())
        if folder.is_dir()
    }


def load_policy(
    source: str | os.PathLike[str],
    env: Any,
    agent: str | None = None,
    *,
    statistics: str | os.PathLike[str] | None = None,
    training_seed: int | None = None,
) -> LearnedPolicy | ZipPolicy:
    """Load one agent's learned policy.

    Args:
        source: "ppo", "ppo-robust", "sac" or "ra-ppo" for a shipped policy; a folder that `reach-avoid train`
            wrote, or its `policy.npz`; or a Stable-Baselines3 zip. Only a zip needs PyTorch, and only a zip
            can run code when it is loaded.
        env: An environment, a scenario or a game.
        agent: Who acts. It may be left out if there is one agent, or for a Gymnasium environment.
        statistics: For a zip that was trained under `VecNormalize`, the file that `VecNormalize.save` wrote.
            By default it is `NAME_vecnormalize.pkl` or `vecnormalize.pkl` beside the zip.
        training_seed: Which run of a shipped policy; by default 0. "ppo-robust" has 0, 1 and 2.
    """
    game, agent = find_role(env, agent)
    layout = layout_of(game, agent)
    observation_size = len(layout.features) + situation_size(game)
    path = _find(source, game.name)
    if training_seed is not None:
        path = _other_run(source, path, whole_number("training_seed", training_seed, 0, 2**31))
    if path.suffix.lower() == ".zip":
        return ZipPolicy(path, game, agent, None if statistics is None else Path(statistics).expanduser())
    if statistics is not None:
        raise InputError(f"statistics are for a Stable-Baselines3 zip, and {path} is none; leave them out")
    card, networks = read_policy(path)
    if agent in card.roles:
        misfit = _misfit(card.roles[agent], layout)
    else:
        misfit = f"it plays only {', '.join(card.roles)}"
    if misfit:
        raise InputError(
            f"the policy {os.fspath(source)!r}, trained on {card.provenance.scenario}, does not fit {agent} "
            f"in {game.name}: {misfit}. Train one for this scenario with `reach-avoid train`"
        )
    return LearnedPolicy(networks[agent], agent, observation_size, card.provenance.model_dump(), game.dt)


def saved_files(path: Path) -> list[Path]:
    """List the files that decide what the policy in a folder, an `.npz` or a zip does."""
    file = path / POLICY_FILE if path.is_dir() else path
    statistics = find_statistics(file) if file.suffix.lower() == ".zip" else None
    return [each for each in (file, statistics) if each and each.is_file()]


def _find(source: object, scenario: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the policy is {source!r:.80}; expected a name or a path")
    if source in NAMES:
        shipped = shipped_policies()
        if source not in shipped.get(scenario, ()):
            where = ", ".join(name for name, algos in shipped.items() if source in algos)
            raise InputError(
                f"no {source} policy is shipped for {scenario}, only for {where}. "
                f"Train one with `reach-avoid train SCENARIO --algo {source}`, and pass its folder"
            )
        return SHIPPED / scenario / f"{source}.npz"
    path = Path(source).expanduser()
    if path.is_dir():
        if not (path / POLICY_FILE).is_file():
            raise InputError(
                f"the folder {path} has no {POLICY_FILE}; expected one that `reach-avoid train` wrote, "
                "or the path of a Stable-Baselines3 zip itself"
            )
        return path / POLICY_FILE
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"the policy {path} does not exist; expected a trained folder or a zip")
    raise InputError(f"{unknown('policy', str(source), NAMES)}, a trained folder or a Stable-Baselines3 zip")


def _other_run(source: object, first: Path, seed: int) -> Path:
    if source not in NAMES:
        raise InputError(f"training_seed chooses among shipped policies, and {source} is none; leave it out")
    runs = {0: first} | {int(file.suffixes[0][1:]): file for file in first.parent.glob(f"{source}.*.npz")}
    if seed not in runs:
        shipped = ", ".join(map(str, sorted(runs)))
        raise InputError(
            f"training_seed is {seed}; {source} for {first.parent.name} is shipped for {shipped}"
        )
    return runs[seed]


def _misfit(trained: Layout, wanted: Layout) -> str:
    """Say where two layouts first differ, if they do."""
    if trained.actions != wanted.actions:
        return f"it controls {', '.join(trained.actions)}, not {', '.join(wanted.actions)}"
    pairs = itertools.zip_longest(trained.features, wanted.features, fillvalue="nothing")
    for number, (expected, given) in enumerate(pairs):
        if expected != given:
            return f"it expects {expected} as feature {number}, where the scenario gives {given}"
    return ""
