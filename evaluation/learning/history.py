"""The periodic reports of a training run, and the logs that are written from them."""

from __future__ import annotations

import csv
import importlib.util
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pydantic

from ra_solvers.files import replacing


class Rates(pydantic.BaseModel, frozen=True):
    """Fractions of all episodes."""

    reached: float
    safe: float  # reached, and did not fail before the horizon


class Report(pydantic.BaseModel, frozen=True):
    """How the deterministic policies do at some point of a run."""

    steps: int
    seconds: float  # of training so far
    rates: dict[str, Rates]  # by agent
    team: Rates | None  # of all who are not adversaries at once, if they are several

    def scalars(self) -> dict[str, float]:
        """Flatten the rates, under names such as `reached/car_0`."""
        team = {"reached_by_all": self.team.reached, "safe_for_all": self.team.safe} if self.team else {}
        reached = {f"reached/{agent}": rates.reached for agent, rates in self.rates.items()}
        return reached | {f"safe_after_target/{agent}": r.safe for agent, r in self.rates.items()} | team


def write_progress(path: Path, reports: Sequence[Report]) -> None:
    """Write the learning curve as CSV. The checkpoint holds it too, so a locked file does not end the run."""
    try:
        with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["steps", "seconds", *reports[0].scalars()])
            writer.writerows([r.steps, round(r.seconds, 1), *r.scalars().values()] for r in reports)
    except PermissionError:
        logging.getLogger(__name__).warning("cannot write %s; if it is open in a spreadsheet, close it", path)


class Board:
    """TensorBoard logs where TensorBoard is installed, and otherwise nothing."""

    def __init__(self, folder: Path) -> None:
        self._writer: Any = None
        if importlib.util.find_spec("tensorboard"):
            from torch.utils.tensorboard import SummaryWriter

            self._writer = SummaryWriter(str(folder))

    def add(self, steps: int, scalars: dict[str, float]) -> None:
        """Log some values."""
        if self._writer is not None:
            for name, value in scalars.items():
                self._writer.add_scalar(name, value, steps)
            self._writer.flush()

    def close(self) -> None:
        """Finish the log."""
        if self._writer is not None:
            self._writer.close()
