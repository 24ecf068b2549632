"""Fills in report.html, which needs no other file and runs no script."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import jinja2

from evaluation.records.measures import DRAWN
from evaluation.records.summary import RATES, Summary
from evaluation.reporting import tables
from evaluation.reporting.charts import title_of
from evaluation.reporting.figures import Figures
from evaluation.reporting.trajectories import COLOURS
from evaluation.words import format_value

MAX_DETAILED = 200  # results, and pairs of them, that get more than a row of the first table
SIGNIFICANT = 0.05


def _grouped(entries: list[Summary]) -> dict[str, list[Summary]]:
    return {title: list(group) for title, group in itertools.groupby(entries, title_of)}


def p_value(value: float) -> str:
    """Write a p-value with its relation."""
    return "< 0.0001" if value < 1e-4 else f"= {value:.2g}"


def verdict(results: list[Summary], pairs: list[Summary]) -> str:
    """Say which policy was safe after the target most often, and whether the next can be told from it."""
    played = [result for result in results if result["episodes"]]
    if len(played) < 2 or tables.opponents_differ(results):
        return ""
    best, second = sorted(played, key=lambda result: -result["team"]["safe_after_target"]["rate"])[:2]
    names = best["policy"], second["policy"]
    pair = next((pair for pair in pairs if {pair["first"], pair["second"]} == set(names)), None)
    if not best["team"]["safe_after_target"]["hits"]:
        return "No policy ends safe after the target."
    if pair is None:
        return ""
    test = pair["team"]["safe_after_target"]
    evidence = f"(p {p_value(test['p_value'])})"
    if test["p_value"] >= SIGNIFICANT:
        return f"These episodes do not tell apart the two safest, {names[0]} and {names[1]} {evidence}."
    lead = tables.percent(abs(test["difference"]))
    return f"{names[0]} is safest after the target, {lead} points above {names[1]} {evidence}."


def cross_play(results: list[Summary]) -> dict[str, Any] | None:
    """Arrange results as a matrix, if they are every pairing of two agents' policies."""
    teams = tables.teams_of(results)
    choices = {agent: list(dict.fromkeys(team[agent] for team in teams)) for agent in teams[0]}
    varied = [agent for agent, policies in choices.items() if len(policies) > 1]
    if len(varied) != 2:
        return None
    down, across = varied
    cells = {(team[down], team[across]): result for team, result in zip(teams, results, strict=True)}
    if len(cells) < len(choices[down]) * len(choices[across]):
        return None
    return {"down": down, "across": across, "rows": choices[down], "columns": choices[across], "cells": cells}


def render(summary: Summary, figures: Figures) -> str:
    """Make the page. Jinja escapes every name."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": tables.percent,
        "interval": tables.interval,
        "milliseconds": tables.milliseconds,
        "p_value": p_value,
        "title_of": title_of,
        "words": lambda value: "; ".join(map(format_value, value if isinstance(value, list) else [value])),
    }
    results, comparisons = summary["results"], summary["comparisons"]
    conditions, pairs = _grouped(results), _grouped(comparisons)
    return environment.get_template("report.html.jinja").render(
        summary=summary,
        conditions=conditions,
        verdicts={title: verdict(group, pairs.get(title, [])) for title, group in conditions.items()},
        unranked={title for title, group in conditions.items() if tables.opponents_differ(group)},
        matrices={title: matrix for title, group in conditions.items() if (matrix := cross_play(group))},
        pairs=_grouped(comparisons[:MAX_DETAILED]),
        detailed=_grouped(results[:MAX_DETAILED]),
        broken=[result for result in results if result["errors"]][:MAX_DETAILED],
        cut=max(len(results), len(comparisons)) > MAX_DETAILED,
        filtered=any(agent["interventions"] for result in results for agent in result["agents"].values()),
        figures=figures,
        rates=RATES,
        colours=COLOURS,
        drawn=DRAWN,
        significant=SIGNIFICANT,
    )
