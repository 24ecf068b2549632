"""The experiment that time consistency is about: is a plan's feedback still good away from the plan?

Each start is solved once. The car is then pushed aside, and follows the plan's feedback with no replanning.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from evaluation.experiments.paper.table_one import Setting, Solved, is_safe
from evaluation.records.statistics import Rate, rate
from evaluation.reporting.tables import Table, percent
from ra_solvers import Game, Plan
from ra_solvers.checks import Floats

SIZES = (0.0, 0.5, 1.0, 2.0, 4.0)  # m
PRESETS = ("paper", "robust")
MOMENTS = ("before", "after")  # the target
METHODS = {"pp": "#d55e00", "tc": "#0072b2"}
MAX_STARTS = 300


class Curve(NamedTuple):
    """Safety after the target, for each of SIZES."""

    preset: str
    moment: str
    method: str
    rates: list[Rate]


def follow(game: Game, plan: Plan, step: int, shift: Floats) -> Floats:
    """Move the car by `shift` metres at a step of its plan, apply the feedback, and give all the states."""
    states = plan.states.copy()
    states[step, :2] += shift
    for t in range(step, plan.horizon):
        states[t + 1] = game.rollout(states[t], [plan.control(t, states[t])])[1]
    return states


def survives(game: Game, plan: Plan, moment: str, shift: Floats) -> bool:
    """Push the car halfway to its arrival, or one step after it; tell if it reaches and never fails."""
    arrival = int(np.argmax(game.margins(plan.states).target[0] <= 0.0))
    step = arrival // 2 if moment == "before" else min(arrival + 1, plan.horizon)
    margins = game.margins(follow(game, plan, step, shift))
    return bool(margins.target[0].min() <= 0.0 and margins.failure[0].max() <= 0.0)


def measure(game: Game, solved: Solved, preset: str, seed: int) -> list[Curve]:
    """Push the plans of both methods alike, on the starts where both are safe without a push."""
    plans = {method: solved(Setting(method, "safe", preset))[:MAX_STARTS] for method in METHODS}
    shared = np.flatnonzero([all(map(is_safe, pair)) for pair in zip(*plans.values(), strict=True)])
    angles = np.random.default_rng(seed).uniform(0.0, 2 * np.pi, MAX_STARTS)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])

    def safety(moment: str, method: str, size: float) -> Rate:
        return rate([survives(game, plans[method][i], moment, size * directions[i]) for i in shared])

    return [
        Curve(preset, moment, method, [safety(moment, method, size) for size in SIZES])
        for moment, method in itertools.product(MOMENTS, METHODS)
    ]


def table(curves: list[Curve]) -> Table:
    """Lay out a row for each curve."""
    rows = [
        [*names, str(rates[0].total), *("n/a" if one.rate is None else percent(one.rate) for one in rates)]
        for *names, rates in curves
    ]
    caption = (
        "Percent of pushed cars that reach the target and never fail, by the size of the push. Both methods "
        "solve until safe, and only starts that both solve are pushed, in the same random direction."
    )
    header = ["preset", "push", "method", "starts", *(f"{size:g} m" for size in SIZES)]
    return Table(header, rows, 3, caption)


def figure(curves: list[Curve]) -> Figure:
    """Plot safety against the size of the push, with 95% intervals."""
    drawing = Figure((10.0, 3.1), layout="constrained")
    cases = list(itertools.product(PRESETS, MOMENTS))
    axes = dict(zip(cases, drawing.subplots(1, len(cases), sharey=True), strict=True))
    for preset, moment, method, rates in curves:
        ax, colour = axes[preset, moment], METHODS[method]
        middle, low, high = 100 * np.array([(one.rate, one.low, one.high) for one in rates], float).T
        ax.plot(SIZES, middle, "o-", color=colour, markersize=4, label=method.upper())
        ax.fill_between(SIZES, low, high, color=colour, alpha=0.15, linewidth=0)
        title = f"pushed {moment} the target\npreset {preset}, {rates[0].total} starts"
        ax.set(title=title, xlabel="size of the push (m)", ylim=(0, 102))
        ax.spines[["top", "right"]].set_visible(False)
    drawing.axes[0].set_ylabel("safe after target, %")
    drawing.axes[0].legend(loc="lower left")
    return drawing
