"""The training loop: play, update every role, and now and then report and save.

A run is cut into stretches, each ending in a report and a checkpoint. A stretch starts new episodes and
reseeds every generator from the seed and the step, so a resumed run repeats an uninterrupted one exactly.
"""

from __future__ import annotations

import contextlib
import errno
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed

from evaluation.errors import RunError
from evaluation.learning.archive import Arrays, Card, read_archive, write_archive
from evaluation.learning.history import Board, Report, write_progress
from evaluation.learning.learner import Learner, Spaces
from evaluation.learning.policy_file import POLICY_FILE, write_policy
from evaluation.learning.ppo import PPOLearner, ReachAvoidLearner
from evaluation.learning.runs import Run
from evaluation.learning.sac import SACLearner
from evaluation.learning.selfplay import SelfPlay, assess
from ra_envs.simulation.world import World
from ra_solvers import InputError

CHECKPOINT_FILE = "checkpoint.npz"
LEARNERS: dict[str, Any] = {"ppo": PPOLearner, "sac": SACLearner, "ra-ppo": ReachAvoidLearner}
WEIGHTS, TRAINING, REPORTING = range(3)  # streams of random numbers


class Checkpoint(Card, frozen=True):
    """What a checkpoint says of itself. Its arrays are each role's weights, moments and memory."""

    format: str = "reach-avoid checkpoint"
    version: int = 1
    command: str
    settings: dict[str, Any]
    reports: list[Report]


class Training:
    """A run in a folder, taken up from its checkpoint if the folder has one."""

    def __init__(self, run: Run, folder: Path) -> None:
        self.run, self.folder = run, Path(folder).expanduser()
        self.steps = 0
        self.reports: list[Report] = []
        self.learners: dict[str, Learner] = {
            agent: LEARNERS[run.algo](
                Spaces(len(layout.features), len(layout.actions)),
                run.recipe,
                self._seed(WEIGHTS, player) % 2**32,
            )
            for player, (agent, layout) in enumerate(run.layouts.items())
        }
        if (self.folder / CHECKPOINT_FILE).exists():
            self._restore(self.folder / CHECKPOINT_FILE)
        elif (self.folder / POLICY_FILE).exists():
            raise InputError(
                f"{self.folder} holds a policy but no checkpoint to resume; choose another --out"
            )
        elif self.folder.is_file():
            raise InputError(f"{self.folder} is a file; expected a folder for the run")
        self.folder.mkdir(parents=True, exist_ok=True)

    def proceed(self) -> Iterator[Report | None]:
        """Train to the end, yielding after every update: the report if one was due, and otherwise None."""
        run, recipe = self.run, self.run.recipe
        arena = World(run.scenario, recipe.environments, disturbance=run.disturbance)
        proving_ground = World(run.scenario, recipe.report_episodes, disturbance=run.disturbance)
        with (
            _alone_in(self.folder),
            _lean_torch(),
            contextlib.closing(Board(self.folder / "tensorboard")) as board,
        ):
            if self.reports:
                self._publish()  # the last run may have been killed between its checkpoint and its policy
            else:
                yield self._report(proving_ground, board, 0.0)
            while self.steps < run.steps:
                began = time.perf_counter()
                yield from self._stretch(arena)
                yield self._report(
                    proving_ground, board, self.reports[-1].seconds + time.perf_counter() - began
                )

    def _seed(self, stream: int, number: int) -> int:
        """Derive a seed that no episode of `compare` has: its low 32 bits are past any episode's number."""
        high, low = np.random.SeedSequence([self.run.seed, stream, number]).generate_state(2).tolist()
        return high // 2 * 2**32 + 2**31 + low // 4

    def _stretch(self, arena: World) -> Iterator[None]:
        run, recipe = self.run, self.run.recipe
        seed = self._seed(TRAINING, self.steps)
        set_random_seed(seed % 2**32)
        play = SelfPlay(arena, seed, recipe.retry)
        # A stretch much shorter than this would cut most episodes off, and their ends would never be seen.
        period = max(recipe.report_every, 4 * run.scenario.horizon * recipe.environments)
        end = min(run.steps, (self.steps // period + 1) * period)
        while self.steps < end:
            length = min(recipe.rollout, math.ceil((run.steps - self.steps) / recipe.environments))
            rollouts = play.gather([learner.explore for learner in self.learners.values()], length)
            for (agent, learner), rollout in zip(self.learners.items(), rollouts, strict=True):
                learner.update(rollout, self.steps / run.steps)
                if not all(np.isfinite(weights).all() for weights in learner.actor.weights):
                    raise RunError(
                        f"{agent}'s weights became NaN near step {self.steps:,}. {self.folder} keeps the "
                        "last report's policy; train again with a lower --param learning_rate"
                    )
            self.steps += length * recipe.environments
            yield None

    def _report(self, proving_ground: World, board: Board, seconds: float) -> Report:
        actors = [learner.actor for learner in self.learners.values()]
        rates, team = assess(proving_ground, actors, self._seed(REPORTING, 0))
        report = Report(steps=self.steps, seconds=seconds, rates=rates, team=team)
        self.reports.append(report)
        arrays: Arrays = {}
        scalars = report.scalars()
        for player, (agent, learner) in enumerate(self.learners.items()):
            arrays |= {f"{player}/{name}": array for name, array in learner.state().items()}
            scalars |= {f"{name}/{agent}": value for name, value in learner.losses().items()}
        card = Checkpoint(command=self.run.command, settings=self.run.settings(), reports=self.reports)
        write_archive(self.folder / CHECKPOINT_FILE, card, arrays)
        self._publish()
        board.add(self.steps, scalars)
        return report

    def _publish(self) -> None:
        networks = {agent: learner.actor for agent, learner in self.learners.items()}
        write_policy(self.folder / POLICY_FILE, self.run.provenance(self.steps), self.run.layouts, networks)
        write_progress(self.folder / "progress.csv", self.reports)

    def _restore(self, path: Path) -> None:
        card, arrays = read_archive(path, Checkpoint)
        changed = [name for name, value in self.run.settings().items() if card.settings.get(name) != value]
        if changed:
            raise InputError(
                f"{self.folder} holds a run that differs in {', '.join(changed)}. "
                f"Choose another --out, or resume it with: {card.command}"
            )
        try:
            for player, learner in enumerate(self.learners.values()):
                own = f"{player}/"
                learner.restore(
                    {key.removeprefix(own): a for key, a in arrays.items() if key.startswith(own)}
                )
            self.reports, self.steps = card.reports, card.reports[-1].steps
        except (LookupError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{path} is damaged ({error}); choose another --out to start again") from None


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    try:
        with filelock.FileLock(folder / ".lock", timeout=0):
            yield
    except filelock.Timeout:
        raise RunError(f"another run is training in {folder}; stop it, or choose another --out") from None
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise
        raise RunError(f"the disk of {folder} is full. Make room; the same command resumes") from None


@contextlib.contextmanager
def _lean_torch() -> Iterator[None]:
    """Use one thread, which is fastest for networks this small, and leave the search for NaN to the loop."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(__debug__)
