"""The parts of `reach-avoid reproduce`. Each prints what it finds and writes its files."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import NamedTuple

import ra_envs
from evaluation.experiments.paper import defensive, defensive_bracket, figures, push, questions, table_one
from evaluation.reporting import printing
from evaluation.reporting.tables import Table, latex, markdown
from ra_solvers import solve


class Run(NamedTuple):
    """The settings that all parts share."""

    folder: Path
    episodes: int
    seed: int
    workers: int


def _publish(title: str, table: Table, path: Path) -> None:
    printing.show(title, table)
    path.with_suffix(".md").write_text(markdown(table), encoding="utf-8")
    path.with_suffix(".tex").write_text(latex(table), encoding="utf-8")


def table(run: Run) -> None:
    """Table I."""
    solved = table_one.solver(table_one.load_field(), run.episodes, run.seed, run.workers)
    _publish(
        "Table I: obstacle_field", table_one.table(table_one.solve_variants(solved)), run.folder / "table1"
    )


def three_questions(run: Run) -> None:
    """What the subroutine gives, what the stopping rule gives, and what to deploy."""
    solved = table_one.solver(table_one.load_field(), run.episodes, run.seed, run.workers)
    _publish("PP and TC, one change at a time", questions.table(solved), run.folder / "questions")


def pushes(run: Run) -> None:
    """Safety against the size of a push."""
    field = table_one.load_field()
    solved = table_one.solver(field, min(run.episodes, push.MAX_STARTS), run.seed, run.workers)
    curves = [one for preset in push.PRESETS for one in push.measure(field.game, solved, preset, run.seed)]
    figures.save(lambda: push.figure(curves), run.folder / "push")
    _publish("Pushed off the plan, with no replanning", push.table(curves), run.folder / "push")


def pictures(run: Run) -> None:
    """Figures 1, 2 and 3."""
    field = table_one.load_field()
    solved = table_one.solver(field, min(run.episodes, figures.SHOWN), run.seed, run.workers)
    figures.save(
        lambda: figures.obstacle_field(field, table_one.solve_variants(solved)), run.folder / "figure1"
    )
    outcomes = [defensive.settle(False, t_react) for t_react in (10, 20)]
    figures.save(lambda: figures.defensive_driving(outcomes), run.folder / "figure2")
    crossing = ra_envs.load_scenario("intersection")
    plan = solve(crossing.game, crossing.nominal_start, crossing.horizon, stop="converged")
    figures.save(lambda: figures.intersection(crossing, plan), run.folder / "figure3")
    safe = sum(reached and safe for reached, safe in zip(plan.reached, plan.safe, strict=True))
    cases = (f"{defensive.verdict(one.plan)} at t_react {one.t_react}" for one in outcomes)
    print(f"Figure 2: the ego {' and '.join(cases)}.")
    print(f"Figure 3: {safe} of {len(plan.safe)} agents reach their targets and stay safe.\n")


def sweep(run: Run) -> None:
    """The ego's value against t_react."""
    outcomes = [defensive.settle(*case) for case in itertools.product((False, True), defensive.DRAWN)]
    figures.save(lambda: figures.ego_value(outcomes), run.folder / "t_react")
    listed = [one for one in outcomes if one.t_react in defensive.TABULATED]
    audits = printing.work_through("Searching for best responses", defensive.gaps, listed, run.workers)
    _publish("defensive_driving against t_react", defensive.table(outcomes, audits), run.folder / "t_react")


def brackets(run: Run) -> None:
    """The bracket on the ego's value against t_react, and a map of who wins."""
    cases = defensive_bracket.against_t_react() + defensive_bracket.over_starts()
    searched = printing.work_through("Searching both sides", defensive_bracket.bracket, cases, run.workers)
    found = dict(zip(cases, searched, strict=True))
    figures.save(lambda: defensive_bracket.value_figure(found), run.folder / "bracket")
    figures.save(lambda: defensive_bracket.winner_map(found), run.folder / "winners")
    _publish("defensive_driving, searched globally", defensive_bracket.table(found), run.folder / "bracket")


PARTS = {
    "table": table,
    "questions": three_questions,
    "push": pushes,
    "figures": pictures,
    "sweep": sweep,
    "bracket": brackets,
}
