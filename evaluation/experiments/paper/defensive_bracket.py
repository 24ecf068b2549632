"""The bracket on the defensive game's value: against t_react, and over starts."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

import ra_envs
from evaluation.reporting.tables import Table
from ra_solvers import Bracket, find_bracket

T_REACTS = tuple(range(0, 25, 2))
GAPS = tuple(np.linspace(18.0, 42.0, 9).tolist())  # m between the rear axles, along the road
SPEEDS = tuple(np.linspace(2.0, 10.0, 9).tolist())  # m/s, of both cars
TICKS = (-0.5, 0, 0.5, 1, 2, 4, 8)
ATTACKS = {True: ("recoverable attacks", "#0072b2"), False: ("all attacks", "#d55e00")}
WINNERS = {"defender": "#0072b2", "undecided": "#d9d9d9", "adversary": "#d55e00"}
EGO_Y, EGO_SPEED, ONCOMING_Y, ONCOMING_SPEED = 1, 4, 6, 9  # entries of the joint state


class Case(NamedTuple):
    """One game to bracket. Without a gap and a speed it has the nominal start."""

    recoverable: bool
    control_limits: bool = True
    t_react: int = 10
    gap: float | None = None
    speed: float | None = None


def against_t_react() -> list[Case]:
    """List the cases of `value_figure` and `table`."""
    return list(itertools.starmap(Case, itertools.product(ATTACKS, (True, False), T_REACTS)))


def over_starts() -> list[Case]:
    """List the cases of `winner_map`."""
    return [Case(each, gap=gap, speed=speed) for each, gap, speed in itertools.product(ATTACKS, GAPS, SPEEDS)]


def bracket(case: Case) -> Bracket:
    """Search one case."""
    scenario = ra_envs.load_scenario(
        "defensive_driving", control_limits=case.control_limits, t_react=case.t_react
    )
    state = scenario.nominal_start.copy()
    if case.gap is not None and case.speed is not None:
        state[[ONCOMING_Y, EGO_SPEED, ONCOMING_SPEED]] = state[EGO_Y] + case.gap, case.speed, case.speed
    return find_bracket(scenario.game, state, scenario.horizon, recoverable=case.recoverable)


def value_figure(found: dict[Case, Bracket]) -> Figure:
    """Both ends of the bracket against t_react, with and without control limits."""
    figure = Figure((8.4, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, limits in zip(axes, (True, False), strict=True):
        ax.axhline(0.0, color="black", linewidth=0.8)
        for recoverable, (label, colour) in reversed(ATTACKS.items()):
            own = [found[Case(recoverable, limits, t_react)] for t_react in T_REACTS]
            lower, upper = [one.lower for one in own], [one.upper for one in own]
            ax.fill_between(T_REACTS, lower, upper, color=colour, alpha=0.2, linewidth=0)
            ax.plot(T_REACTS, upper, "v-", color=colour, markersize=4, label=f"{label}: upper end")
            ax.plot(T_REACTS, lower, "^--", color=colour, markersize=4, label=f"{label}: lower end")
        ax.set(title="control limits" if limits else "no control limits", xlabel="t_react (steps of 0.1 s)")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_yscale("symlog", linthresh=1.0, linscale=1.5)  # the sign matters most
    axes[0].set_yticks(TICKS, [f"{tick:g}" for tick in TICKS])
    axes[0].set_ylabel("the ego's value J (it wins at or under 0)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def winner_map(found: dict[Case, Bracket]) -> Figure:
    """Who wins from each start, with a frame round the scenario's random starts."""
    figure = Figure((8.4, 4.0), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    ranges = ra_envs.load_scenario("defensive_driving").starts.ranges
    (near, far), (slow, fast) = ranges[ONCOMING_Y] - ranges[EGO_Y, ::-1], ranges[EGO_SPEED]
    for ax, (recoverable, (label, _)) in zip(axes, ATTACKS.items(), strict=True):
        winners = [
            [found[Case(recoverable, gap=gap, speed=speed)].winner for gap in GAPS] for speed in SPEEDS
        ]
        codes = [[list(WINNERS).index(winner) for winner in row] for row in winners]
        colours = ListedColormap(list(WINNERS.values()))
        ax.pcolormesh(GAPS, SPEEDS, codes, cmap=colours, vmin=0, vmax=2, edgecolors="white", linewidth=0.5)
        ax.add_patch(Rectangle((near, slow), far - near, fast - slow, fill=False, linewidth=1.5))
        ax.set(title=f"{label}, t_react 10", xlabel="distance between the rear axles (m)")
    axes[0].set_ylabel("speed of both cars (m/s)")
    keys = [*(Patch(color=colour) for colour in WINNERS.values()), Patch(fill=False, linewidth=1.5)]
    labels = ["the ego wins", "undecided", "the oncoming car wins", "random starts"]
    figure.legend(keys, labels, loc="outside lower center", ncols=4)
    return figure


def table(found: dict[Case, Bracket]) -> Table:
    """Lay out every other t_react of `value_figure`, and the scenario's own."""
    rows = []
    for limits, t_react in itertools.product((True, False), T_REACTS):
        if t_react % 4 == 0 or t_react == 10:
            own = [found[Case(recoverable, limits, t_react)] for recoverable in ATTACKS]
            cells = [cell for one in own for cell in (f"[{one.lower:+.2f}, {one.upper:+.2f}]", one.winner)]
            rows.append(["yes" if limits else "no", str(t_react), *cells])
    header = [
        "limits",
        "t_react",
        *(cell for label, _ in ATTACKS.values() for cell in (f"J, {label}", "winner")),
    ]
    caption = (
        "The ego's value J from the nominal start, between the best attack with the best defence against it "
        "and the best defence with the worst attack on it. After a recoverable attack, the oncoming car can "
        "still be kept on the road and within its limits."
    )
    return Table(header, rows, 2, caption)
