"""Charts of the team's rates, drawn from summary.json."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from evaluation.records.summary import RATES, Summary
from evaluation.words import format_settings, format_value, one_line
from ra_envs import parse_disturbance
from ra_envs.disturbances import Noise

DISTURBANCE = "disturbance"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")  # Okabe and Ito's
MARKERS = "osD^v"
MAX_LINES = 14  # policies in a chart of a trend
MAX_ROWS = 60  # of a chart of rates


def wrapped(text: str, width: int) -> str:
    """Break a name over at most three lines."""
    return textwrap.fill(one_line(text).replace(",", ", "), width, max_lines=3, placeholder="…")


def title_of(result: Summary, without: str = "") -> str:
    """Name a result's condition, leaving out what a chart varies."""
    disturbance = [] if without == DISTURBANCE else [f"{DISTURBANCE} {result[DISTURBANCE]}"]
    sweep = format_settings({name: value for name, value in result["sweep"].items() if name != without})
    return ", ".join([result["scenario"], *disturbance, *sweep])


def _bars(rates: list[Summary]) -> tuple[Any, Any]:
    """Give rates in percent, and how far their intervals reach down and up."""
    rate, low, high = (100 * np.array([one[key] for one in rates], float) for key in ("rate", "low", "high"))
    return rate, np.array([rate - low, high - rate])


def rates(results: list[Summary]) -> Figure:
    """Plot each rate with its interval, a row for each policy under a heading for each condition."""
    labels: list[str] = []
    rows = []
    for title, group in itertools.groupby(results, title_of):
        labels.append(title)
        for result in group:
            rows.append(len(labels))
            labels.append(result["policy"])
    figure = Figure((7.0, 0.7 + 0.22 * len(labels)), layout="constrained")
    for ax, (name, words) in zip(figure.subplots(1, len(RATES), sharey=True), RATES.items(), strict=True):
        rate, reach = _bars([result["team"][name] for result in results])
        ax.errorbar(rate, rows, xerr=reach, fmt="o", color=COLOURS[0], markersize=4, clip_on=False)
        ax.set(xlim=(0, 100), ylim=(len(labels) - 0.4, -0.6), xlabel=f"{words}, %")
        ax.set_yticks(rows, [one_line(labels[row])[:60] for row in rows])
        ax.grid(axis="x")
    first = figure.axes[0]
    for row in sorted(set(range(len(labels))) - set(rows)):
        place: dict[str, Any] = {"transform": first.get_yaxis_transform(), "va": "center", "in_layout": False}
        figure.text(0.02, row, one_line(labels[row])[:90], weight="bold", backgroundcolor="white", **place)
    return figure


def _value(result: Summary, axis: str) -> Any:
    return result[DISTURBANCE] if axis == DISTURBANCE else result["sweep"][axis]


def _positions(values: list[Any], axis: str) -> tuple[list[float], str, bool]:
    """Place values on an axis, and name it. Say too whether they have an order that a line may follow."""
    if axis == DISTURBANCE:
        kinds = [parse_disturbance(value).parts for value in values]
        if all(len(parts) < 2 and all(type(p) is Noise and not p.agent for p in parts) for parts in kinds):
            return (
                [sum(vars(part)["scale"] for part in parts) for parts in kinds],
                "noise, in multiples of mild",
                True,
            )
    elif all(type(value) in (int, float) for value in values):
        return values, axis, True
    return list(range(len(values))), axis, False


def trends(results: list[Summary], axis: str) -> Iterator[tuple[str, list[Summary]]]:
    """Group the results that differ only in policy and along an axis: a swept name, or DISTURBANCE."""
    groups: dict[str, list[Summary]] = {}
    for result in results:
        if axis == DISTURBANCE or axis in result["sweep"]:
            groups.setdefault(title_of(result, axis), []).append(result)
    return ((title, group) for title, group in groups.items() if len({_value(r, axis) for r in group}) > 1)


def trend(title: str, results: list[Summary], axis: str, policies: list[str]) -> Figure:
    """Plot safety after the target along an axis. A policy's place in `policies` gives its colour."""
    values = list(dict.fromkeys(_value(result, axis) for result in results))
    places, label, ordered = _positions(values, axis)
    shown = list(dict.fromkeys(result["policy"] for result in results))[:MAX_LINES]
    names = [wrapped(policy, 44) for policy in shown]
    columns = min(len(shown), max(1, 52 // (max(map(len, names)) + 7)))
    figure = Figure((4.2, 3.0 + 0.2 * np.ceil(len(shown) / columns)), layout="constrained")
    ax, lines = figure.subplots(), list[Any]()
    for rank, policy in enumerate(shown):
        own = [(places[values.index(_value(r, axis))], r["team"]) for r in results if r["policy"] == policy]
        own.sort(key=lambda point: point[0])
        nudge = (
            (rank - (len(shown) - 1) / 2) * np.ptp(places) * min(0.012, 0.1 / len(shown))
        )  # keeps bars apart
        rate, reach = _bars([team["safe_after_target"] for _, team in own])
        index = policies.index(policy)
        style: dict[str, Any] = {
            "color": COLOURS[index % len(COLOURS)],
            "marker": MARKERS[index % len(MARKERS)],
        }
        x = [place + nudge for place, _ in own]
        lines.append(
            ax.errorbar(x, rate, reach, ls="-" if ordered else "", ms=4, lw=1.2, elinewidth=0.8, **style)
        )
    if len(values) <= 12:
        ax.set_xticks(places, [wrapped(format_value(value), 56 // len(values) + 2) for value in values])
    elif not ordered:
        ax.set_xticks(places, [one_line(format_value(value))[:16] for value in values], rotation=90)
    ax.set(ylim=(-3, 103), xlabel=one_line(label), ylabel="safe after target, %", title=wrapped(title, 50))
    ax.grid(axis="y")
    figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1.0)
    return figure
