"""Which cases each table shows, and on how many starts. The parts are in order of importance."""

from __future__ import annotations

import itertools

from benchmarks.results.cases import Case
from benchmarks.results.pages import Entry, Grid
from evaluation.experiments.paper.table_one import Setting

FIELD, CROSSING, DEFENSIVE = "obstacle_field", "intersection", "defensive_driving"
NOISE = ("none", "mild", "strong")
SOLVERS = [(method, stop) for stop in ("reach", "safe") for method in ("pp", "tc")]
SOLVER_COLUMNS = [f"{method.upper()}, `stop={stop}`" for method, stop in SOLVERS]
STARTS = {FIELD: 1000, CROSSING: 300, DEFENSIVE: 200}


def solver(method: str, stop: str) -> str:
    """Name a solver's policy as briefly as possible, so that `tc` is the same case in every table."""
    return method if (method, stop) in (("pp", "reach"), ("tc", "safe")) else f"{method}:stop={stop}"


def cell(scenario: str, policy: str, disturbance: str) -> Entry:
    return Entry((Case(scenario, policy, disturbance, STARTS[scenario]),))


def one_plan(preset: str) -> list[Entry | None]:
    return [Entry((Case(FIELD, Setting(method, stop, preset), "none", 1000),)) for method, stop in SOLVERS]


def replanning(scenario: str, disturbance: str) -> list[Entry | None]:
    return [cell(scenario, solver(*each), disturbance) for each in SOLVERS]


def questions() -> dict[str, Grid]:
    """PP and TC under each stopping rule."""
    plans = {
        "one plan, the algorithms as printed": one_plan("paper"),
        "one plan, our `robust` preset": one_plan("robust"),
    }
    loops = {
        f"MPC, `{scenario}`, `{noise}`": replanning(scenario, noise)
        for scenario, noise in itertools.product((FIELD, CROSSING), ("none", "strong"))
    }
    return {
        "questions": Grid("", SOLVER_COLUMNS, plans | loops),
        "questions-brief": Grid("", SOLVER_COLUMNS, plans | loops, intervals=False),
    }


def families() -> dict[str, Grid]:
    """The best policy of each family."""
    policies = ["tc", "ppo"]
    rows: dict[str, list[Entry | None]] = {
        f"`{scenario}`, `{noise}`": [cell(scenario, policy, noise) for policy in policies]
        for scenario, noise in itertools.product((FIELD, CROSSING), ("none", "strong"))
    }
    rows[f"`{DEFENSIVE}`, against TC"] = [cell(DEFENSIVE, f"tc,ego_0={ego}", "none") for ego in policies]
    columns = [f"`{policy}`" for policy in policies]
    return {"families": Grid("", columns, rows), "families-brief": Grid("", columns, rows, intervals=False)}


PARTS = {"questions": questions(), "families": families()}
