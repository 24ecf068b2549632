"""`reproduce` and `audit` as commands, and the results that the docs claim for the paper."""

import csv
import re

import numpy as np
import pytest
from PIL import Image

import ra_envs
from evaluation.cli import main
from evaluation.experiments.paper import defensive, defensive_bracket, figures, push, questions, table_one
from ra_solvers import solve, time_consistency

pytestmark = pytest.mark.usefixtures("home")


@pytest.mark.parametrize(
    ("t_react", "succeeds"), [(0, True), (5, True), (10, True), (20, False), (25, False)]
)
def test_the_ego_succeeds_only_if_the_other_driver_reacts_early_however_long_we_iterate(t_react, succeeds):
    outcome = defensive.settle(False, t_react)
    for plan in (outcome.plan, outcome.doubled, outcome.slower):
        assert plan.converged
        assert plan.reached[defensive.EGO] is succeeds
    assert outcome.slower.iterations > 1.5 * outcome.plan.iterations


def test_the_algorithms_as_printed_meet_their_rates_on_a_thousand_starts():
    solved = table_one.solve_variants(table_one.solver(table_one.load_field(), 1000, 0, 1))
    reached = [np.mean([plan.reached[0] for plan in plans]) for plans in solved.values()]
    safe = [np.mean([plan.reached[0] and plan.safe[0] for plan in plans]) for plans in solved.values()]
    assert reached[0] >= 0.88
    assert min(reached[1], safe[3]) >= 0.92
    ours = [row for row in table_one.table(solved).rows if row[1] == "ours"]
    assert [float(row[3].split()[0]) for row in ours] == pytest.approx(100 * np.array(safe))


def test_each_question_changes_one_setting_on_the_same_starts():
    field = table_one.load_field()
    starts = [field.sample_start(seed) for seed in range(10)]

    def safe(**settings):
        plans = (solve(field.game, *start, **settings) for start in starts)
        return 10.0 * sum(plan.reached[0] and plan.safe[0] for plan in plans)

    for _, change, held, before, after, gain in questions.table(table_one.solver(field, 10, 0, 1)).rows:
        name, old, _, new = change.split()
        equal = dict(pair.split() for pair in held.split(", "))
        assert {name, *equal} == {"method", "stop", "preset"}
        assert [float(before), float(after)] == [safe(**equal, **{name: value}) for value in (old, new)]
        assert float(gain.split()[0]) == pytest.approx(float(after) - float(before))


def test_a_pushed_car_goes_where_the_environment_takes_it_under_the_plans_feedback():
    env = ra_envs.parallel_env(table_one.load_field(), disturbance="push:distance=1,step=10,direction=0")
    plan = solve(env.game, env.scenario.nominal_start, 60)
    env.reset(seed=0, options={"state": plan.states[0], "horizon": 60})
    for t in range(30):
        env.step({"car_0": plan.control(t, env.trace().states[-1]) / env.game.control_scale})
    pushed = push.follow(env.game, plan, 10, np.array([1.0, 0.0]))
    np.testing.assert_allclose(pushed[:31], env.trace().states, atol=1e-4)


def test_tcs_feedback_survives_more_pushes_after_the_target(monkeypatch):
    monkeypatch.setattr(push, "SIZES", (0.0, 4.0))
    field = table_one.load_field()
    curves = push.measure(field.game, table_one.solver(field, 60, 0, 1), "robust", 0)
    assert all(curve.rates[0].rate == 1 for curve in curves)
    pp, tc = (curve.rates[1].hits for curve in curves if curve.moment == "after")
    assert tc >= pp + 5


@pytest.mark.slow
def test_reproduce_prints_the_tables_and_draws_the_figures(home, capsys, monkeypatch):
    monkeypatch.setattr(defensive, "DRAWN", (5, 20))
    monkeypatch.setattr(defensive, "TABULATED", (20,))
    for name, values in {"T_REACTS": (0, 20), "GAPS": (20.0, 40.0), "SPEEDS": (5.0,)}.items():
        monkeypatch.setattr(defensive_bracket, name, values)
    assert main(["reproduce", "--episodes", "4", "--workers", "1"]) == 0
    out, folder = capsys.readouterr().out, home / "results" / "paper"
    assert "33.94 (140)" in out
    assert "3 of 3 agents" in out
    assert "With twice the budget, no J changes sign." in " ".join(out.split())
    assert "| no | 20 | fails |" in (folder / "t_react.md").read_text()
    assert re.search(
        r"\| yes \| 0 \|.*defender.*\n\| yes \| 20 \|.*adversary", (folder / "bracket.md").read_text()
    )
    for name in ("figure1", "figure2", "figure3", "t_react", "push", "bracket", "winners"):
        with Image.open(folder / f"{name}.png") as image:
            assert np.asarray(image.convert("L")).std() > 10
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_a_verdict_that_changes_is_reported():
    outcome = defensive.settle(False, 5)
    doubted = outcome._replace(doubled=defensive.settle(False, 25).plan)
    caption = defensive.table([doubted], []).caption
    assert "With twice the budget, the sign of J changes at t_react 5 without limits." in caption


def test_the_closest_approach_is_the_collision_margin():
    scenario = ra_envs.load_scenario("defensive_driving")
    plan = solve(
        scenario.game, [6, 5, np.pi / 2, 0, 5, 5, 25, -np.pi / 2, 0, 5], 30, preset="paper", max_iterations=0
    )
    step, gap, _ = figures._closest(scenario, plan, 0, 1)
    assert -gap == pytest.approx(scenario.game.margins(plan.states).failure[0, step])
    assert gap == pytest.approx(1.0 - 2 * 1.36)


def test_audit_reports_the_functions_gaps_for_both_methods(home, capsys):
    (home / "starts.csv").write_text("px,py,theta,phi,v,horizon\n6,30,1.4,0,5,20\n")
    assert main(["audit", "--starts", "starts.csv", "--every", "8", "--out", "gaps.csv"]) == 0
    with (home / "gaps.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    printed = [
        words for words in map(str.split, capsys.readouterr().out.splitlines()) if words[2:3] == ["later"]
    ]
    game = ra_envs.make_game("obstacle_field")
    for method, words in zip(("pp", "tc"), printed, strict=True):
        plan = solve(game, [6, 30, 1.4, 0, 5], 20, method=method, stop="converged")
        gaps = time_consistency(game, plan, every=8).gaps
        assert [float(row["gap"]) for row in rows if row["method"] == method] == gaps.ravel().tolist()
        assert [words[0], *words[3:6]] == [
            method,
            "4",
            *(f"{mean:.3f}" for mean in gaps[1:, :, 0].mean(axis=0)),
        ]


def test_audit_gives_each_players_nash_gap(capsys):
    words = [
        "audit",
        "defensive_driving",
        "--nominal",
        "--set",
        "horizon=4",
        "--method",
        "tc",
        "--radius",
        "0.5",
    ]
    assert main(words) == 0
    table = capsys.readouterr().out.partition("Nash gaps")[2]
    assert [line.split()[1] for line in table.splitlines() if line.split()[:1] == ["tc"]] == [
        "ego_0",
        "oncoming_0",
    ]
    assert "within 0.5 m" in " ".join(table.split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("audit --check nsah", "Did you mean 'nash'"),
        ("audit --method ppo", "unknown method"),
        ("audit --nominal --episodes 3", "one start"),
        ("audit --episodes 0", "--episodes is 0"),
        ("audit --every 0", "every is 0"),
        ("audit --out missing/gaps.csv", "a folder that exists"),
        ("audit --starts mine.py --out mine.py", "overwrite the starts"),
        ("reproduce tabel", "Did you mean 'table'"),
        ("reproduce --episodes 1000000", "from 1 to 100000"),
        ("reproduce --out mine.py", "is a file"),
    ],
)
def test_mistakes_are_named_without_a_traceback(words, message, capsys):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
