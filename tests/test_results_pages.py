"""`make results`, and that the pages show exactly the numbers that it stored."""

from pathlib import Path

import pytest

import ra_envs
from benchmarks.results import __main__ as results
from benchmarks.results import cases, pages
from benchmarks.results.cases import Case
from benchmarks.results.pages import Entry, Grid
from evaluation.policies import make_team

ROOT = Path(__file__).parents[1]


def test_the_pages_show_the_stored_numbers():
    tables, shown = results.tables(cases.load(ROOT / "docs" / "results.json")), set()
    for path in pages.all_pages(ROOT):
        page = path.read_text(encoding="utf-8")
        assert pages.filled(page, tables) == page, path
        shown |= {block["name"] for block in pages.BLOCK.finditer(page)}
    assert {name for name in shown if not name.startswith("paper-")} == set(tables)


def test_a_table_states_every_sample_size_and_what_is_missing():
    a, b, c, d = (Case("field", policy, "none", 1) for policy in "abcd")
    stored = {
        case.key: {"safe_after_target": [hits, total], "episodes": total}
        for case, hits, total in ((a, 50, 100), (b, 70, 100), (c, 9, 10))
    }
    grid = Grid("", list("vwxyz"), {"row": [Entry((a,)), Entry((a, b)), Entry((c,)), Entry((d,)), None]})
    assert pages.markdown(grid, stored).splitlines()[-1] == (
        "| row | 100 | 50.0 [40, 60] | 60.0 (50 to 70) | 90.0 [60, 98] of 10 | not measured |  |"
    )
    rows = {"all": [Entry((c,)), Entry((a, b))], "some": [Entry((a,)), Entry((d,))]}
    lines = pages.markdown(Grid("", list("xy"), rows, worst=True), stored).splitlines()
    assert [line.split("|")[-2].strip() for line in lines[2:]] == ["60.0", "not measured"]


def test_a_case_is_measured_again_only_for_other_code_or_a_larger_sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = Case("obstacle_field", "random", "none", 2)
    cases.save(tmp_path / "results.json", {case.key: cases.measure(case)})
    stored = cases.load(tmp_path / "results.json")
    assert stored[case.key]["safe_after_target"][1] == 2
    assert cases.is_current(case, stored)
    assert not cases.is_current(case._replace(episodes=3), stored)
    stored[case.key]["code"] = "older"
    assert not cases.is_current(case, stored)


@pytest.mark.parametrize("words", ["qestions", "--scale 0", "--scale nan", "--workers 0", "--root nowhere"])
def test_mistakes_are_refused_before_anything_is_measured(words):
    with pytest.raises(SystemExit, match="2"):
        results.main(words.split())


def test_every_policy_in_the_tables_can_be_built():
    named = {
        (case.scenario, case.policy)
        for case in results.wanted(list(results.PARTS), 1.0)
        if isinstance(case.policy, str)
    }
    for scenario, policy in named:
        env = ra_envs.parallel_env(ROOT / scenario if scenario.endswith(".toml") else scenario)
        assert set(make_team(policy, env)) == set(env.possible_agents)
