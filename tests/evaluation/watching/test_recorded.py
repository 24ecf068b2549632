"""`watch --recorded`: an episode is shown as it was recorded, or not at all."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from evaluation import compare, report
from evaluation.cli import main
from evaluation.watching.stage import Export
from ra_solvers import InputError

pytestmark = pytest.mark.usefixtures("home", "no_figures")

RELEASED = Path(__file__).parents[2] / "promises/6182b26/results"


@pytest.fixture
def watch(monkeypatch):
    """A function that runs a command, and gives its exit code and the trace that it would have drawn."""

    def run(command):
        shown = []
        monkeypatch.setattr(Export, "write", lambda _, stage: shown.append(stage.recordings[0].trace))
        return main([*shlex.split(command)[1:], "--save", "x.png"]), shown[0] if shown else None

    return run


def forget_states(folder):
    """Make every episode like those after the first 50."""
    file = folder / "details.jsonl"
    lines = [json.loads(line) | {"states": None} for line in file.read_text().splitlines()]
    file.write_text("".join(json.dumps(line) + "\n" for line in lines))


def test_every_command_in_the_report_of_a_released_folder_shows_what_was_recorded(home, watch, rows_of):
    folder = shutil.copytree(RELEASED, home / "old")
    details = [json.loads(line) for line in (folder / "details.jsonl").read_text().splitlines()]
    states = {(line["cell"], line["episode"]): line["states"] for line in details}
    for cell, result in enumerate(report(folder).summary["results"]):
        for worst in result["worst"]:
            code, trace = watch(worst["replay"])
            row = rows_of(folder)[3 * cell + worst["episode"]]
            assert code == 0
            np.testing.assert_allclose(trace.states, states[cell, worst["episode"]], atol=1e-4)
            assert trace.causes.get("car_0", "") == row["cause"]
            assert ("car_0" in trace.reached_at) == (row["reached"] == "1")
            assert (trace.failure.max() > 0) == (row["failed"] == "1")


def test_stored_states_are_drawn(home, capsys):
    shutil.copytree(RELEASED, home / "old")
    words = [
        "--policies",
        "pp",
        "tc",
        "--episode",
        "1",
        "--recorded",
        "old",
        "--save",
        "x.png",
        "--size",
        "640x240",
    ]
    assert main(["watch", *words]) == 0
    assert "pp: car_0 reached, then obstacle at 5.6 s" in capsys.readouterr().out


def test_without_stored_states_only_an_episode_that_matches_its_row_is_shown(home, watch, capsys):
    folder = shutil.copytree(RELEASED, home / "old")
    forget_states(folder)
    command = "reach-avoid watch obstacle_field --disturbance strong --episode 1 --recorded old --policies "
    assert watch(command + "scripted")[0] == 0  # it drives as it did
    table = folder / "episodes.csv"
    table.write_text(
        table.read_text().replace(",scripted,", ",x,").replace(",tc,", ",scripted,").replace(",x,", ",tc,")
    )
    assert watch(command + "scripted") == (1, None)
    assert "cannot be replayed: it was recorded by another version" in capsys.readouterr().err


def test_a_released_folder_is_not_resumed_by_other_code(home):
    folder = shutil.copytree(RELEASED, home / "old")
    with pytest.raises(InputError, match="holds a different experiment"):
        compare(
            "obstacle_field",
            ["pp", "tc", "scripted"],
            disturbances=["none", "strong"],
            episodes=3,
            out=folder,
        )
    assert {file.name: file.read_bytes() for file in folder.glob("*.*")} == {
        file.name: file.read_bytes() for file in RELEASED.glob("*.*")
    }


def test_a_policy_that_has_been_edited_does_not_stand_in_for_the_recorded_one(home, watch, capsys):
    command = compare("obstacle_field", "mine:coast", episodes=1, out="out").summary["results"][0]["worst"][
        0
    ]["replay"]
    _, first = watch(command)
    assert not capsys.readouterr().err
    (home / "mine.py").write_text((home / "mine.py").read_text().replace("[0.0, 0.0]", "[0.0, 0.01]"))
    np.testing.assert_allclose(watch(command)[1].states, first.states, atol=1e-3)
    assert "Showing the stored states" in capsys.readouterr().err
    forget_states(home / "out")
    assert watch(command) == (1, None)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("intersection", "unknown scenario of old"),
        ("--seed 1", "add --seed 0"),
        ("--episode 3", "the episode is 3"),
        ("--policies ppo", "no episodes of ppo"),
        ("--set horizon=5", "no episodes of tc in obstacle_field, none, horizon=5"),
        ("--starts mine.py", "leave out --starts"),
    ],
)
def test_an_episode_that_the_folder_does_not_hold_is_refused(home, watch, capsys, words, message):
    shutil.copytree(RELEASED, home / "old")
    assert watch(f"reach-avoid watch {words} --recorded old") == (2, None)
    assert message in capsys.readouterr().err
