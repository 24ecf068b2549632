"""A case is one cell of a table: how it is measured, and where its numbers are kept."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Any, NamedTuple

from evaluation import compare
from evaluation.experiments.paper import table_one
from evaluation.records.provenance import CODE_DIGEST
from ra_solvers import InputError
from ra_solvers.files import replacing

FORMAT = 1  # of results.json
RATES = ("reached", "safe_after_target", "own_safety", "safe_unless_pushed_into_failure")
MEDIANS = ("decision_time_ms", "peak_lateral_acceleration", "peak_jerk")

Numbers = dict[str, Any]  # hits for each of RATES, a median for each of MEDIANS, and how they came about


class Case(NamedTuple):
    """A policy under one condition. Tables that name the same case show the same numbers."""

    scenario: str
    policy: str | table_one.Setting  # as `compare` takes it, or the settings of a single solve
    disturbance: str
    episodes: int
    judge: str = ""  # the agent whose success counts; by default the whole team's

    @property
    def key(self) -> str:
        policy = self.policy if isinstance(self.policy, str) else "solve " + " ".join(self.policy)
        return " | ".join(filter(None, (self.scenario, policy, self.disturbance, self.judge)))


def _solve(setting: table_one.Setting, episodes: int) -> Numbers:
    plans = table_one.solver(table_one.load_field(), episodes, seed=0, workers=1)(setting)
    return {"safe_after_target": [sum(map(table_one.is_safe, plans)), episodes]}


def _play(case: Case) -> Numbers:
    judge = [case.judge] if case.judge else None
    played = compare(
        case.scenario,
        [case.policy],
        disturbances=case.disturbance,
        episodes=case.episodes,
        judge=judge,
        figures=False,
    )
    (result,) = played.summary["results"]
    if result["errors"]:
        raise RuntimeError(f"{case.key}: {result['error_messages'][0]['message']}")
    team = result["team"]
    numbers: Numbers = {
        name: [team[name]["hits"], team[name]["total"]]
        for name in RATES
        if team[name] and team[name]["total"]
    }
    return numbers | {name: team[name]["median"] for name in MEDIANS if team[name]}


def measure(case: Case) -> Numbers:
    """Measure a case on seeds 0, 1, 2, ... Its episodes are kept under results/, so it can resume."""
    began = time.process_time()
    numbers = _play(case) if isinstance(case.policy, str) else _solve(case.policy, case.episodes)
    seconds = round(time.process_time() - began, 1)
    return numbers | {"episodes": case.episodes, "cpu_seconds": seconds, "code": CODE_DIGEST[:12]}


def is_current(case: Case, stored: dict[str, Numbers]) -> bool:
    """Tell whether this very code has measured a case, on at least as many episodes."""
    numbers = stored.get(case.key)
    return bool(numbers and numbers["code"] == CODE_DIGEST[:12] and numbers["episodes"] >= case.episodes)


def load(file: Path) -> dict[str, Numbers]:
    """Read the numbers of every case that has been measured."""
    if not file.exists():
        return {}
    content = json.loads(file.read_text(encoding="utf-8"))
    if content.get("format") != FORMAT:
        raise InputError(f"{file} has format {content.get('format')!r}; expected {FORMAT}. Delete it")
    return content["cases"]


def save(file: Path, stored: dict[str, Numbers]) -> None:
    """Write the numbers, a case to a line, so that a diff shows which have moved."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(stored[key])}" for key in sorted(stored))
    with replacing(file) as draft:
        draft.write_text(f'{{"format": {FORMAT}, "cases": {{\n{lines}\n}}}}\n', encoding="utf-8")
