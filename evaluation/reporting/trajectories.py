"""The picture of the paper's Figure 1: a panel for each policy, each path coloured by its outcome."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from evaluation.drawing import draw_scenery, draw_trajectories
from evaluation.records.store import Played
from evaluation.records.summary import OUTCOMES, outcomes
from evaluation.reporting.charts import wrapped
from ra_envs import Scenario

COLOURS = dict(zip(OUTCOMES, ("#0072b2", "#e69f00", "#6b7280", "#d02030", "#8e44ad"), strict=True))
MAX_PANELS = 12
COLUMNS = 6

_PICTURE, _TITLE, _LEGEND, _GAP = 3.0, 0.55, 0.35, 0.08  # inches

Box = tuple[float, float, float, float]  # left, top, right and bottom, as shares of the figure


def _panel(ax: Axes, scenario: Scenario, played: Played, width: float) -> None:
    cell, episodes = played.cell, sorted(played.trajectories)
    rows = played.rows[episodes]
    kinds = outcomes(rows[:, [cell.agents.index(agent) for agent in cell.team]]).max(axis=1)
    draw_scenery(ax, scenario)
    for at in np.argsort(kinds, kind="stable"):  # the bad ones last, and so on top
        steps = zip(cell.agents, rows[at]["failure_time"] / scenario.game.dt, strict=True)
        failed_at = {agent: round(step) for agent, step in steps if not math.isnan(step)}
        states, colour = played.trajectories[episodes[at]], COLOURS[OUTCOMES[kinds[at]]]
        draw_trajectories(ax, scenario, states, color=colour, failed_at=failed_at, alpha=0.7, linewidth=0.8)
    ax.set_title(
        f"{wrapped(cell.policy, int(15 * width))}\n{np.sum(kinds == 0)} of {len(kinds)} safe", size=8, pad=3
    )
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set(visible=True, color="#c8cdd4")


def trajectories(scenario: Scenario, group: list[Played]) -> tuple[Figure, list[Box]]:
    """Draw the kept trajectories of the policies under one condition, and say where each panel is."""
    left, right, bottom, top = scenario.scenery.view
    aspect = (right - left) / (top - bottom)
    width = float(np.clip(_PICTURE * aspect, 1.5, 4.0)) + 2 * _GAP
    picture = min(_PICTURE, (width - 2 * _GAP) / aspect)
    height = picture + _TITLE + _GAP
    rows = math.ceil(len(group) / COLUMNS)
    columns = math.ceil(len(group) / rows)
    across, down = max(columns * width, 5.6), rows * height + _LEGEND
    figure, boxes = Figure((across, down)), []
    for index, played in enumerate(group):
        row, column = divmod(index, columns)
        x, y = (across - columns * width) / 2 + column * width, row * height
        place = (
            (x + _GAP) / across,
            1 - (y + height - _GAP) / down,
            (width - 2 * _GAP) / across,
            picture / down,
        )
        _panel(figure.add_axes(place), scenario, played, width)
        boxes.append((x / across, y / down, (x + width) / across, (y + height) / down))
    keys = [Line2D([], [], color=colour, linewidth=2) for colour in COLOURS.values()]
    style = {"frameon": False, "fontsize": 7, "columnspacing": 1.0, "handlelength": 1.2}
    figure.legend(keys, OUTCOMES, loc="lower center", ncols=len(keys), **style)
    return figure, boxes
