"""Training: that it learns, that what it saves is what it learned, and that nothing is lost."""

import csv
import errno
import shlex
import sys

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ra_envs
from evaluation.cli import main
from evaluation.experiments.starts_file import MAX_EPISODES
from evaluation.learning import load_policy
from evaluation.learning.archive import read_archive, write_archive
from evaluation.learning.runs import plan_run
from evaluation.learning.training import Checkpoint, Training

ALGOS = ["ppo", "sac", "ra-ppo"]
TINY = {"environments": 16, "rollout": 8, "width": 16, "batch": 64, "report_every": 256, "report_episodes": 8}
WALK = """
version = 1
horizon = 30
[agents.walker]
model = "pedestrian"
target = { x = [-1, 1], y = [-1, 1] }
start = { px = [-5, 5], py = [-5, 5] }
"""


def tiny(algo, scenario="obstacle_field", seed=0, **parameters):
    few = {"gradient_steps": 2, "memory": 300} if algo == "sac" else {}
    few |= {"solver_attacks": 1} if algo == "ppo-robust" else {}
    return plan_run(
        scenario, algo=algo, steps=768, seed=seed, options={"horizon": 4}, parameters=TINY | few | parameters
    )


def finish(run, folder):
    training = Training(run, folder)
    list(training.proceed())
    return training


def weights(folder):
    with np.load(folder / "policy.npz") as file:
        return np.concatenate([file[name].ravel() for name in file if name != "card"])


def train(run, folder, *more):
    return main([*shlex.split(run.command)[1:], *more, "--out", str(folder)])


@pytest.mark.parametrize("algo", ["ppo", "ra-ppo"])
def test_a_short_run_improves_on_its_start(tmp_path, algo):
    quick = {"environments": 128, "width": 32, "learning_rate": 0.006, "discount": 0.95}
    quick |= {"leniency": 1.0} if algo == "ppo" else {}
    first, *_, last = finish(
        plan_run("obstacle_field", algo=algo, steps=140_000, parameters=quick), tmp_path
    ).reports
    assert first.steps == 0
    assert last.rates["car_0"].reached > first.rates["car_0"].reached + 0.1


def test_a_short_run_of_sac_improves_on_its_start_in_a_users_scenario(tmp_path):
    (tmp_path / "walk.toml").write_text(WALK)
    quick = {"environments": 32, "width": 32, "learning_rate": 0.006, "batch": 128}
    run = plan_run(str(tmp_path / "walk.toml"), algo="sac", steps=5000, parameters=quick)
    first, *_, last = finish(run, tmp_path).reports
    assert first.rates["walker"].reached < 0.4
    assert last.rates["walker"].reached > 0.8


@pytest.mark.parametrize("algo", ALGOS)
def test_the_numpy_policy_acts_as_the_trained_network(tmp_path, algo):
    training = finish(tiny(algo, "defensive_driving", learning_rate=0.02), tmp_path)
    scenario = training.run.scenario
    for agent, learner in training.learners.items():
        features = np.random.default_rng(0).normal(size=(200, len(learner.actor.weights[0])))
        observations = np.hstack([features, np.zeros((200, 16))])
        expected, _ = learner.model.predict(features.astype(np.float32), deterministic=True)
        actions, _ = load_policy(tmp_path, scenario, agent).predict(observations)
        assert expected.std(axis=0).min() > 0.01
        np.testing.assert_allclose(actions, expected, atol=1e-5)


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_exploration_draws_from_the_trained_networks_distribution(tmp_path, algo):
    learner = finish(tiny(algo), tmp_path).learners["car_0"]
    features = np.ones((20_000, len(learner.actor.weights[0])), np.float32)
    ours = learner.explore(features, np.random.default_rng(0).standard_normal((20_000, 2), np.float32))
    with torch.no_grad():
        theirs = learner.model.policy._predict(torch.from_numpy(features), deterministic=False).numpy()
    quantiles = [np.quantile(draws, [0.1, 0.5, 0.9], axis=0) for draws in (ours, theirs)]
    np.testing.assert_allclose(*quantiles, atol=0.04)


@pytest.mark.parametrize("algo", [*ALGOS, "ppo-robust"])
def test_an_interrupted_run_resumes_to_the_same_weights(tmp_path, algo, capsys):
    run = tiny(algo, "defensive_driving")
    whole = finish(run, tmp_path / "whole")
    cut = Training(run, tmp_path / "cut")
    updates = cut.proceed()
    while cut.steps < 640:
        next(updates)
    updates.close()
    assert not np.array_equal(weights(cut.folder), weights(whole.folder))
    assert train(run, cut.folder) == 0
    assert "Resuming at step 512" in capsys.readouterr().out
    np.testing.assert_array_equal(weights(cut.folder), weights(whole.folder))


def test_the_seed_decides_the_run_and_its_starts_are_none_of_compares(tmp_path):
    first, second = (finish(tiny("ppo", seed=seed), tmp_path / str(seed)) for seed in (0, 1))
    assert not np.array_equal(weights(first.folder), weights(second.folder))
    assert all(MAX_EPISODES < first._seed(1, step) % 2**32 < 2**32 - 8192 for step in range(200))


def test_the_command_reports_logs_and_records_itself(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = tiny("ppo", "intersection", seed=4)
    assert main(shlex.split(run.command)[1:]) == 0
    folder = tmp_path / "runs" / "intersection-ppo-4"
    assert capsys.readouterr().out.count("pedestrian_0") == 4
    rows = list(csv.DictReader((folder / "progress.csv").read_text().splitlines()))
    assert [row["steps"] for row in rows] == ["0", "256", "512", "768"]
    logged = EventAccumulator(str(folder / "tensorboard")).Reload().Scalars("reached/car_0")
    assert [event.value for event in logged] == [float(row["reached/car_0"]) for row in rows]
    made = load_policy(folder, ra_envs.load_scenario("intersection"), "car_1").provenance
    assert (made["command"], made["seed"], made["steps"]) == (run.command, 4, 768)


def test_training_needs_no_tensorboard(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    finish(tiny("ppo"), tmp_path)
    assert {file.name for file in tmp_path.glob("[!.]*")} == {"checkpoint.npz", "policy.npz", "progress.csv"}


def test_a_folder_is_never_overwritten_by_another_run(tmp_path, capsys):
    run = tiny("ppo")
    before = weights(finish(run, tmp_path).folder)
    assert train(run, tmp_path, "--seed", "1", "--set", "dt=0.2") == 2
    error = capsys.readouterr().err
    assert "differs in --set, --seed" in error
    assert run.command in error
    assert train(run, tmp_path) == 0
    write_archive(tmp_path / "checkpoint.npz", read_archive(tmp_path / "checkpoint.npz", Checkpoint)[0], {})
    assert train(run, tmp_path) == 2
    assert "is damaged" in capsys.readouterr().err
    (tmp_path / "checkpoint.npz").unlink()
    assert train(run, tmp_path) == 2
    assert "no checkpoint" in capsys.readouterr().err
    np.testing.assert_array_equal(weights(tmp_path), before)


def test_two_runs_cannot_share_a_folder_at_once(tmp_path, capsys):
    run = tiny("ppo")
    first = Training(run, tmp_path).proceed()
    next(first)
    assert train(run, tmp_path) == 1
    assert "another run is training" in capsys.readouterr().err
    first.close()


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, capsys, monkeypatch):
    def fill(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    run = tiny("ppo")
    next(Training(run, tmp_path).proceed())
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill)
        assert train(run, tmp_path) == 1
    assert "is full" in capsys.readouterr().err
    assert not list(tmp_path.glob(".draft-*"))
    assert [report.steps for report in finish(run, tmp_path).reports] == [0, 256, 512, 768]


def test_reports_are_never_so_frequent_that_episodes_are_cut_off(tmp_path):
    reports = finish(tiny("ppo", report_every=1), tmp_path).reports
    assert [report.steps for report in reports] == [0, 256, 512, 768]


def test_weights_that_become_nan_stop_the_run_and_are_not_saved(tmp_path):
    training = Training(tiny("ppo"), tmp_path)
    updates = training.proceed()
    next(updates)
    training.learners["car_0"].model.policy.value_net.bias.data.fill_(np.nan)
    with pytest.raises(RuntimeError, match="car_0's weights became NaN"):
        list(updates)
    assert np.isfinite(weights(tmp_path)).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("obstacle_feld", "Did you mean 'obstacle_field'"),
        ("obstacle_field --algo rappo", "Did you mean 'ra-ppo'"),
        ("obstacle_field --steps 0", "--steps is 0"),
        ("obstacle_field --seed -1", "--seed is -1"),
        ("obstacle_field --disturbance milde", "Did you mean 'mild'"),
        ("obstacle_field --param widht=3", "Did you mean 'width'"),
        ("obstacle_field --param learning_rate=nan", "learning_rate is nan"),
        ("obstacle_field --param width=true", "width is True"),
        ("obstacle_field --param environments=8192 --param rollout=512", "the limit is 1.6 GB"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, capsys, words, message):
    assert main(["train", *words.split(), "--out", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
