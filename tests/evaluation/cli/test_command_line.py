"""`compare` and `report` as commands, experiment files, and the examples."""

import io
import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from evaluation.cli import main
from ra_envs import load_scenario

pytestmark = pytest.mark.usefixtures("home", "no_figures")

ROOT = Path(__file__).parents[3]
EXPERIMENT = """# Über
scenarios = ["field.toml"]
policies = ["scripted", "driver:coast"]
disturbances = "mild"
starts = "starts.csv"
out = "out"
workers = 1

[options]
agents.car_0.wheelbase = 3

[sweep]
horizon = [5, 8]
"""


def test_help_loads_no_compiler():
    script = "import sys, evaluation.cli as c; c.main(['compare', '-h']); sys.exit('numpy' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert "--policies" in run.stdout


def test_compare_ends_with_the_table_and_the_reports_path_and_runs_twice(home, capsys):
    words = ["compare", "obstacle_field", "--policies", "pp", "tc", "--disturbance", "none", "mild"]
    words += ["--episodes", "2", "--workers", "1"]
    assert main(words) == 0
    first = capsys.readouterr()
    assert "8 of 8" in first.err
    assert [line.split()[0] for line in first.out.splitlines() if "[" in line] == ["pp", "tc", "pp", "tc"]
    report = Path(first.out.splitlines()[-1].removeprefix("Report: "))
    report.unlink()
    for again in (words, ["report", str(report.parent)]):
        assert main(again) == 0
        assert capsys.readouterr() == (first.out, "")
    assert report.is_file()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_experiment_file_finds_its_files_and_yields_to_options(home, rows_of, encoding):
    (study := home / "study").mkdir()
    (study / "field.toml").write_text(load_scenario("obstacle_field").text)
    (study / "driver.py").write_text((home / "mine.py").read_text())
    (study / "starts.csv").write_text("PX;PY;THETA;PHI;V\n6;35,5;1,57;0;8\n0;0;0;0;5\n")
    (study / "plan.toml").write_text(EXPERIMENT, encoding=encoding, newline="\r\n")
    assert main(["compare", *["--experiment"] * (encoding == "utf-8"), "study/plan.toml", "--seed", "4"]) == 0
    rows = rows_of(study / "out")
    assert [(row["horizon"], row["reached"]) for row in rows] == [(h, r) for h in "58" for r in "1010"]
    stored = json.loads((study / "out/experiment.json").read_text())
    assert (stored["seed"], stored["settings"]["options"]) == (4, {"agents.car_0.wheelbase": 3})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('polices = ["tc"]', "Did you mean 'policies'"),
        ('episodes = "many"', "episodes: found 'many'"),
        ("policies = [tc]", "not valid TOML"),
        ("[sweep]\nhorizon = []", "sweep.horizon: expected at least one"),
        ("[sweep]\nhorizon = [5]\nepisodes = 3", "outside any table"),
        ("", "has no settings"),
    ],
)
def test_a_mistake_in_an_experiment_file_is_named(home, capsys, text, message):
    (home / "plan.toml").write_text(text)
    assert main(["compare", "--experiment", "plan.toml"]) == 2
    error = capsys.readouterr().err
    assert error.startswith("error: plan.toml")
    assert message in error


def test_a_name_beyond_the_locale_is_escaped(home, monkeypatch):
    text = load_scenario("obstacle_field").text.replace('"obstacle_field"', '"Straße"')
    (home / "field.toml").write_text(text, encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["compare", "field.toml", "--policies", "random", "--episodes", "1"]) == 0
    assert b"Stra\\xdfe" in sys.stdout.buffer.getvalue()


@pytest.mark.slow
def test_the_example_experiment_runs(rows_of):
    words = [
        "compare",
        str(ROOT / "examples/cross_play.toml"),
        "--episodes",
        "1",
        "--set",
        "max_iterations=3",
    ]
    assert main([*words, "--workers", "1", "--out", "out"]) == 0
    assert len({(row["policy"], row["sweep.t_react"]) for row in rows_of(Path("out"))}) == 8


def test_the_example_script_runs(home, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["evaluate.py", "4"])
    results = runpy.run_path(str(ROOT / "examples/evaluate.py"), run_name="__main__")["results"]
    assert "Disturbance strong: TC gains" in capsys.readouterr().out
    beeline = results.summary["results"][2]
    assert beeline["policy"].endswith("evaluate.py:beeline")
    assert (beeline["errors"], beeline["team"]["reached"]["hits"] > 0) == (0, True)
