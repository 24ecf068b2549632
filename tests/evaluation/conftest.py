"""What the harness's tests share."""

import csv
import sys

import pytest

USERS_CODE = '''
import os
import signal
from pathlib import Path

import numpy as np


def coast(observation):
    return [0.0, 0.0]


def wander(observation):
    return np.random.uniform(-0.2, 0.2, 2)


def shaky(observation):
    """Raises in the episodes that start left of x = 0, and gives NaN in those right of x = 20."""
    px, step = observation[-9], observation[-4]
    if step == 0 and px < 0:
        raise ValueError("<b>no</b> way,\\n=1+1")
    return [np.nan if step == 0 and px > 20 else 0.0, 0.0]


class Fatal:
    """Wanders. If a file named `fuse` exists, the first process to begin a fourth episode is killed."""

    episodes = 0

    def reset(self):
        self.episodes += 1
        if self.episodes > 3:
            try:
                Path(__file__).with_name("fuse").unlink()
            except FileNotFoundError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

    def __call__(self, observation):
        return wander(observation)
'''


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A working folder that holds a user's `mine.py`."""
    (tmp_path / "mine.py").write_text(USERS_CODE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield tmp_path
    sys.modules.pop("mine", None)


@pytest.fixture
def no_figures(monkeypatch):
    """Spare the second that drawing takes."""
    from evaluation.reporting import figures

    monkeypatch.setattr(figures, "draw", lambda *_: figures.Figures([], [], {}, False))


@pytest.fixture(scope="session")
def rows_of():
    """A function that reads a folder's episodes.csv, timings aside."""

    def read(folder):
        with (folder / "episodes.csv").open(newline="", encoding="utf-8") as file:
            return [{k: v for k, v in row.items() if not k.endswith("_ms")} for row in csv.DictReader(file)]

    return read
