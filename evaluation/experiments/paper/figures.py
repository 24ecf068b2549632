"""Draws our versions of the paper's three figures, and the ego's value against t_react."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from evaluation.drawing import agent_color, draw_scenery, draw_trajectories
from evaluation.experiments.paper.defensive import EGO, Outcome
from evaluation.experiments.paper.table_one import Variant
from ra_envs import Scenario
from ra_solvers import Plan

SHOWN = 100  # starts in Figure 1, as in the paper
DPI = 130
KINDS = {"safe after target": "#0072b2", "reached, then failed": "#e69f00", "did not reach": "#d02030"}

_STYLE = {"font.size": 9, "axes.titlesize": 9.5, "legend.frameon": False, "pdf.fonttype": 42}


def save(draw: Callable[[], Figure], path: Path) -> None:
    """Draw a figure whatever the user's style, and write it as PNG and PDF."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = draw()
        figure.savefig(path.with_suffix(".png"), dpi=DPI, bbox_inches="tight")
        figure.savefig(path.with_suffix(".pdf"), bbox_inches="tight", metadata={"CreationDate": None})


def _failed_at(scenario: Scenario, plan: Plan) -> dict[str, int]:
    failing = scenario.game.margins(plan.states).failure > 0.0
    return {
        agent: int(row.argmax())
        for agent, row in zip(scenario.game.agents, failing, strict=True)
        if row.any()
    }


def _panels(count: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure = Figure(size, layout="constrained")
    axes = list(figure.subplots(1, count, sharey=True, squeeze=False)[0])
    axes[0].set_ylabel("y (m)")
    for ax in axes:
        ax.set_xlabel("x (m)")
    return figure, axes


def obstacle_field(scenario: Scenario, solved: dict[Variant, list[Plan]]) -> Figure:
    """Figure 1: each method's plans from the same starts, coloured by their outcome."""
    figure, axes = _panels(len(solved), (11.0, 4.1))
    colours = list(KINDS.values())
    for ax, (variant, plans) in zip(axes, solved.items(), strict=True):
        draw_scenery(ax, scenario, agent_colors=False)
        kinds = [2 if not plan.reached[0] else 0 if plan.safe[0] else 1 for plan in plans[:SHOWN]]
        for at in np.argsort(kinds, kind="stable"):  # the bad ones last, and so on top
            states, failed_at, colour = plans[at].states, _failed_at(scenario, plans[at]), colours[kinds[at]]
            draw_trajectories(
                ax, scenario, states, color=colour, failed_at=failed_at, alpha=0.7, linewidth=0.8
            )
        ax.set_title(
            f"{variant.name}\n{len(kinds) - kinds.count(2)} of {len(kinds)} reach, {kinds.count(0)} stay safe"
        )
    figure.legend(
        [Line2D([], [], color=colour) for colour in colours], KINDS, loc="outside lower center", ncols=3
    )
    return figure


def defensive_driving(outcomes: list[Outcome]) -> Figure:
    """Figure 2: both cars' plans, with their bodies at the start and when closest.

    A plan that cannot succeed shares the violation out among its margins, so it is drawn past its first.
    """
    figure, axes = _panels(len(outcomes), (2.5 * len(outcomes), 6.0))
    for ax, one in zip(axes, outcomes, strict=True):
        scenario, plan, game = one.scenario, one.plan, one.scenario.game
        step, gap, _ = _closest(scenario, plan, 0, 1)
        draw_scenery(ax, scenario)
        draw_trajectories(ax, scenario, plan.states, bodies=[0, step], linewidth=1.6)
        failed_at = {
            agent: at for agent, at in _failed_at(scenario, plan).items() if agent == game.agents[EGO]
        }
        draw_trajectories(ax, scenario, plan.states, failed_at=failed_at, alpha=0.0)  # only the cross
        meeting = f"the cars pass {gap:.2f} m apart" if gap >= 0.0 else f"the cars overlap by {-gap:.2f} m"
        ax.set_title(f"t_react = {one.t_react}, J = {plan.values[EGO]:+.2f}\n{meeting}")
    return figure


def _closest(scenario: Scenario, plan: Plan, first: int, second: int) -> tuple[int, float, np.ndarray]:
    """Find the step at which two bodies are nearest, the gap between them, and the centres of those disks."""
    centres, game = [], scenario.game
    for index in (first, second):
        player, own = game.players[index], plan.states[:, game.state_slices[index]]
        heading = own[:, player.model.entry(player.model.heading)] if player.model.heading else 0 * own[:, 0]
        centres.append((own[:, 0] + 1j * own[:, 1])[:, None] + np.exp(1j * heading)[:, None] * player.disks)
    distances = np.abs(centres[0][:, :, None] - centres[1][:, None, :])
    step, mine, theirs = np.unravel_index(distances.argmin(), distances.shape)
    gap = distances.min() - game.players[first].radius - game.players[second].radius
    return int(step), float(gap), np.array([centres[0][step, mine], centres[1][step, theirs]])


def intersection(scenario: Scenario, plan: Plan) -> Figure:
    """Figure 3: a panel for each pair's closest approach, which is dashed."""
    game, failed_at = scenario.game, _failed_at(scenario, plan)
    pairs = sorted(
        itertools.combinations(range(len(game.agents)), 2),
        key=lambda pair: _closest(scenario, plan, *pair)[0],
    )
    figure, axes = _panels(len(pairs), (10.0, 5.6))
    for ax, (first, second) in zip(axes, pairs, strict=True):
        step, gap, ends = _closest(scenario, plan, first, second)
        draw_scenery(ax, scenario)
        draw_trajectories(ax, scenario, plan.states, failed_at=failed_at, bodies=[step], linewidth=1.6)
        ax.plot(ends.real, ends.imag, "--", color="black", linewidth=1.2, zorder=5)
        ax.set_title(
            f"{game.agents[first]} and {game.agents[second]}\n{gap:.1f} m apart at {step * game.dt:.1f} s"
        )
    keys = [Line2D([], [], color=agent_color(scenario, agent), linewidth=2) for agent in game.agents]
    figure.legend(keys, game.agents, loc="outside lower center", ncols=len(keys))
    return figure


def ego_value(outcomes: list[Outcome]) -> Figure:
    """The ego's value against t_react, with and without control limits."""
    figure = Figure((6.4, 4.0), layout="constrained")
    ax = figure.subplots()
    ax.axhline(0.0, color="black", linewidth=0.8)
    for limits, colour, label in (
        (False, "#0072b2", "no control limits"),
        (True, "#d55e00", "control limits"),
    ):
        own = [one for one in outcomes if one.control_limits == limits]
        steps = [one.t_react for one in own]
        ax.plot(steps, [one.plan.values[EGO] for one in own], "o-", color=colour, markersize=4, label=label)
        slower = [one.slower.values[EGO] for one in own]
        ax.plot(steps, slower, "x", color=colour, markersize=5, label=f"{label}, slower steps")
    ax.set(xlabel="t_react (steps of 0.1 s)", ylabel="the ego's value J (it succeeds at or under 0)")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2)
    return figure
