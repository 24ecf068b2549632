"""The examples of users' own games run as they are, and their plans hold up."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.ra_solvers import textbook

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("script", ["moving_target.py", "four_cars.py"])
def test_everyone_arrives_safely(script, capsys):
    names = runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    game, plan = names["game"], names["plan"]
    assert "<Plan success" in capsys.readouterr().out
    assert (np.abs(plan.controls) <= game.control_bound).all()
    target, failure = textbook.margins(game, textbook.roll_out(game, plan.states[0], plan.controls))
    assert (target.min(axis=1) <= 0).all()
    assert failure.max() <= 0
    assert plan.iterations > 0  # coasting is no solution


def test_the_code_in_the_guide_runs_and_solves_its_games():
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/games.md").read_text("utf-8"), re.DOTALL):
        exec(block, names)
        assert names["plan"].status == "success"
