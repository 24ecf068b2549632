"""Saves a comparison's episodes as Minari data sets, for offline learning: one for each row and judged agent.

Observations are too large to keep with every run. So each episode is played again, and checked against its
record.
"""

from __future__ import annotations

import json
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py  # noqa: F401 (Minari imports it only on writing, after all the episodes)
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_storage import MinariStorage

from evaluation.errors import RunError
from evaluation.experiments import pools, worker
from evaluation.experiments.design import Design
from evaluation.experiments.episodes import Episode, choose_start
from evaluation.records.store import Folder, Played, saving

FOLDER = "minari"
CHUNK = 200  # episodes held in memory


def _play(episode: Episode, agents: list[str]) -> dict[str, EpisodeBuffer]:
    """Play an episode, and keep each agent's steps until it fails or the time is up."""
    observations = {agent: [episode.observations[agent]] for agent in agents}
    actions: dict[str, list[Any]] = {agent: [] for agent in agents}
    rewards: dict[str, list[float]] = {agent: [] for agent in agents}
    while not episode.done:
        episode.step()
        for agent in set(agents) & set(episode.actions):
            observations[agent].append(episode.observations[agent])
            actions[agent].append(np.clip(episode.actions[agent], -1, 1).astype(np.float32))
            rewards[agent].append(episode.rewards[agent])
    failed, buffers = episode.env.trace().failed_at, {}
    for agent in agents:
        going_on = [False] * (len(actions[agent]) - 1)
        buffers[agent] = EpisodeBuffer(
            seed=episode.start.seed,
            observations=observations[agent],
            actions=actions[agent],
            rewards=rewards[agent],
            terminations=[*going_on, agent in failed],
            truncations=[*going_on, agent not in failed],
            infos={},
        )
    return buffers


def _names(row: int, played: Played) -> dict[str, str]:
    """Name a row's data sets in the letters that Minari allows. The row's number keeps them distinct."""
    cell = played.cell
    words = re.sub(r"\W+", "_", "-".join([cell.scenario, cell.disturbance, cell.policy]), flags=re.ASCII)[
        :120
    ]
    return {agent: f"{row}-{words}-agent{cell.agents.index(agent)}-v0" for agent in cell.team}


def _write(plan: Design, row: int, played: Played, folder: Path, advance: Callable[[int], None]) -> None:
    env, team, meter = worker.prepare(plan.jobs[row])
    storages = {}
    for agent, name in _names(row, played).items():
        (folder / name).mkdir()
        storage = MinariStorage.new(
            folder / name / "data", env.observation_space(agent), env.action_space(agent)
        )
        about = played.cell.model_dump(include={"scenario", "options", "disturbance", "spec"}) | {
            "agent": agent
        }
        metadata = {"dataset_id": name, "algorithm_name": played.cell.spec, "description": json.dumps(about)}
        storage.update_metadata(metadata | {"minari_version": minari.__version__})
        storages[agent] = storage
    sound = np.flatnonzero(played.rows["error"][:, 0] == "").tolist()
    for first in range(0, len(sound), CHUNK):
        chunk = []
        for number in sound[first : first + CHUNK]:
            episode = Episode(env, team, choose_start(env.scenario, plan.manifest.seed, number, plan.starts))
            chunk.append(_play(episode, played.cell.team))
            if not meter.matches(episode, played, number):
                raise RunError(
                    f"episode {number} of {played.cell.policy} does not repeat, so it cannot be saved for "
                    "Minari. The policy must depend on the seed alone, and the workers be like this machine"
                )
            advance(1)
        for agent, storage in storages.items():
            storage.update_episodes(buffers[agent] for buffers in chunk)


def save(plan: Design, folder: Folder, results: list[Played], advance: Callable[[int], None]) -> None:
    """Write the data sets that are missing. Each appears only once it is whole."""
    root = folder.path.resolve() / FOLDER  # Minari fails on a relative path
    with saving(folder.path), pools.this_process():
        root.mkdir(exist_ok=True)
        for row, played in enumerate(results):
            missing = [name for name in _names(row, played).values() if not (root / name).exists()]
            if not missing:
                advance(played.cell.episodes)
                continue
            with tempfile.TemporaryDirectory(dir=root, prefix=".draft-") as draft:
                _write(plan, row, played, Path(draft), advance)
                for name in missing:
                    Path(draft, name).rename(root / name)
