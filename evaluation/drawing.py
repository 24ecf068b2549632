"""Draws scenarios and trajectories on Matplotlib axes, with the same marks as the pygame view."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from ra_envs.rendering import palette
from ra_envs.rendering.bodies import body, ghost
from ra_envs.rendering.camera import home_view
from ra_envs.rendering.marks import Fill, Label, Mark
from ra_envs.rendering.scene import Scene
from ra_envs.rendering.sets import find_touch
from ra_envs.scenarios.scenario import Scenario
from ra_solvers.checks import MAX_HORIZON, finite_array, whole_number

SCENERY, PATHS, BODIES, FAILURES = 0.5, 2.0, 3.0, 4.0  # Matplotlib's zorder
THINNER = 0.6  # of lines, since figures are printed smaller than the view is shown


def _rgb(colour: palette.Colour) -> tuple[float, float, float]:
    return colour[0] / 255, colour[1] / 255, colour[2] / 255


def agent_color(scenario: Scenario, agent: str) -> tuple[float, float, float]:
    """Give the colour that an agent has in every picture, for legends and other plots."""
    return _rgb(palette.agent_colour(scenario.game, scenario.game.index(agent)))


def _add(ax: Axes, marks: Iterable[Mark], zorder: float) -> None:
    for mark in marks:
        if isinstance(mark, Label) or len(mark.points) < 2:
            continue
        color = (*_rgb(mark.colour), mark.alpha)
        if isinstance(mark, Fill):
            artist: Polygon | Line2D = Polygon(mark.points, facecolor=color, linewidth=0)
        else:
            artist = Line2D(mark.points[:, 0], mark.points[:, 1], color=color, linewidth=THINNER * mark.width)
            artist.set_linestyle((0, (5, 4)) if mark.dashed else "-")
        artist.set(zorder=zorder, in_layout=False)
        ax.add_artist(artist)


def draw_scenery(ax: Axes, scenario: Scenario, step: int = 0) -> None:
    """Draw the roads, targets and obstacles as they are at a step, and frame the scenario's view."""
    step = whole_number("step", step, 0, MAX_HORIZON)
    view = home_view(scenario)
    # A file's scenery is drawn well past the view, in case the caller widens it. Users' functions are
    # sampled on a grid, which that would coarsen.
    beyond = (3.0 if scenario.text else 0.25) * max(view.width, view.height)
    scene = Scene(scenario, view.padded(beyond, beyond))
    _add(ax, itertools.chain(scene.still(), scene.changing(step, scenario.nominal_start)), SCENERY)
    ax.set(xlim=view[:2], ylim=view[2:], aspect="equal", facecolor=_rgb(scene.ground))


def draw_trajectories(
    ax: Axes,
    scenario: Scenario,
    states: ArrayLike,
    *,
    color: ColorType | None = None,
    failed_at: Mapping[str, int] | None = None,
    bodies: bool | Iterable[int] = False,
    alpha: float = 1.0,
    linewidth: float = 1.2,
    label: str | None = None,
) -> None:
    """Draw every agent's path from a dot at its start.

    Args:
        ax: Axes on which `draw_scenery` has been called.
        scenario: What was played.
        states: Joint states from step 0 on, shape (T + 1, n), such as `plan.states` or `trace.states`.
        color: For all paths. By default each agent has its own, which turns yellow at a hand-over.
        failed_at: The step at which each agent that failed did so. Its path ends there, with a cross.
        bodies: The steps at which to draw the bodies, all but the last in outline. True means the last step.
        alpha: Of the paths.
        linewidth: Of the paths, in points.
        label: One entry in the legend.
    """
    game = scenario.game
    joint = finite_array("states", states, (-1, game.state_size))
    last = whole_number("the number of states", len(joint), 1, MAX_HORIZON + 1) - 1
    failures = {
        game.index(agent): whole_number(f"{agent}'s step of failure", step, 0, last)
        for agent, step in (failed_at or {}).items()
    }
    chosen = [last] * bodies if isinstance(bodies, bool) else bodies
    steps = sorted(whole_number("a step at which to draw bodies", step, 0, last) for step in chosen)
    point = float(np.max(np.abs(ax.viewLim.size) / ax.bbox.size)) * ax.figure.dpi / 72
    for index, (player, entries) in enumerate(zip(game.players, game.state_slices, strict=True)):
        own = joint[: failures.get(index, last) + 1, entries]
        paint = agent_color(scenario, player.name) if color is None else color
        handed = next((h.step for h in game.handovers if h.body == player.name and color is None), len(own))
        style = {"alpha": alpha, "linewidth": linewidth, "zorder": PATHS, "markeredgewidth": 0}
        name = label if index == 0 else None
        start = {"marker": "o", "markevery": [0], "markersize": 1.5 + 1.5 * linewidth}
        ax.plot(*own[: handed + 1, :2].T, color=paint, label=name, **(style | start))  # type: ignore[arg-type]
        if handed < len(own) - 1:
            ax.plot(*own[handed:, :2].T, color=_rgb(palette.HANDED_OVER), **style)  # type: ignore[arg-type]
        shown = sorted({min(step, len(own) - 1) for step in steps})
        for step in shown:
            red, green, blue = (round(255 * part) for part in to_rgb(paint))
            colour = palette.HANDED_OVER if step >= handed else (red, green, blue)
            _add(
                ax, (body if step == shown[-1] else ghost)(player, own[step], colour, THINNER * point), BODIES
            )
    for index, step in failures.items():
        x, y = find_touch(game, game.agents[index], joint[step], step).point
        size = 3.0 + 2.5 * linewidth
        ax.plot(
            x, y, "X", color=_rgb(palette.FAILURE), markersize=size, mec="white", mew=0.5, zorder=FAILURES
        )
