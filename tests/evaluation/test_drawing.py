"""Matplotlib figures show the scenario and the paths that they are given."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import ra_envs
from evaluation.drawing import agent_color, draw_scenery, draw_trajectories
from ra_envs.rendering import palette
from ra_solvers import InputError


def axes(scenario, step=0):
    ax = Figure(figsize=(4, 4)).subplots()
    draw_scenery(ax, scenario, step)
    return ax


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return tuple(np.asarray(canvas.buffer_rgba())[-1 - row, column, :3].tolist())


def test_an_obstacle_is_where_it_has_moved_to():
    scenario = ra_envs.load_scenario("obstacle_field", **{"obstacles.0.velocity": [-10, 0]})
    for step, here, gone in ((0, 9, -11), (20, -11, 9)):
        ax = axes(scenario, step)
        assert (colour_at(ax, here, 25), colour_at(ax, gone, 25)) == (palette.OBSTACLE, palette.GROUND)
    assert (*ax.get_xlim(), *ax.get_ylim()) == scenario.scenery.view


def test_paths_change_colour_at_a_handover_and_end_at_a_failure():
    scenario = ra_envs.load_scenario("defensive_driving")
    states = scenario.game.rollout(
        [7.5, 5, math.pi / 2, 0, 5, 7.5, 25, -math.pi / 2, 0, 5], np.zeros((30, 4))
    )
    ax = axes(scenario)
    before = len(ax.lines)
    draw_trajectories(ax, scenario, states, failed_at={"ego_0": 10}, label="tc")
    ego, hostile, helpful, cross = ax.lines[before:]
    assert np.array_equal(ego.get_xydata(), states[:11, :2])
    assert np.array_equal(helpful.get_xydata(), states[10:, 5:7])
    assert hostile.get_color() == agent_color(scenario, "oncoming_0") != helpful.get_color()
    assert cross.get_xydata()[0] == pytest.approx((7.5, 15))
    assert ax.get_legend_handles_labels()[1] == ["tc"]


def test_bodies_are_drawn_at_the_steps_asked_for():
    scenario = ra_envs.load_scenario("obstacle_field")
    states = scenario.game.rollout([-20, 0, 0, 0, 10], np.zeros((40, 2)))
    ax = axes(scenario)
    draw_trajectories(ax, scenario, states, color="black", bodies=[10, 30], linewidth=0)
    drawn = [colour_at(ax, x, 0) != palette.GROUND for x in (-10, 0, 10, 20)]
    assert drawn == [True, False, True, False]


@pytest.mark.parametrize(
    ("states", "options", "words"),
    [
        (np.zeros((3, 4)), {}, "shape"),
        (np.zeros((3, 5)), {"failed_at": {"car": 1}}, "unknown agent 'car'"),
        (np.zeros((3, 5)), {"bodies": [3]}, "from 0 to 2"),
    ],
)
def test_bad_trajectories_are_refused(states, options, words):
    with pytest.raises(InputError, match=words):
        draw_trajectories(Figure().subplots(), ra_envs.load_scenario("obstacle_field"), states, **options)


def test_the_examples_of_the_manual_run(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "watching.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert names["frame"].shape == (1080, 1920, 3)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["intersection.gif", "intersection.pdf"]
