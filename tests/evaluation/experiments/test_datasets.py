"""`compare --minari`, read back by Minari and replayed in the environment."""

import minari
import numpy as np
import pytest

import ra_envs
from evaluation import compare
from evaluation.cli import main
from evaluation.errors import RunError

pytestmark = pytest.mark.usefixtures("home", "no_figures")


def test_a_data_set_holds_the_steps_of_the_environment(home, monkeypatch, rows_of):
    words = ["obstacle_field", "--policies", "scripted", "mine:shaky", "--disturbance", "strong", "--minari"]
    for _ in range(2):
        assert main(["compare", *words, "--episodes", "6", "--workers", "1", "--out", "out"]) == 0
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(home / "out/minari"))
    scripted, shaky = map(minari.load_dataset, sorted(minari.list_local_datasets()))
    rows, env = rows_of(home / "out"), ra_envs.parallel_env("obstacle_field", disturbance="strong")
    assert (
        0 < shaky.total_episodes == sum(not row["error"] for row in rows[6:]) < scripted.total_episodes == 6
    )
    assert {row["failed"] for row in rows[:6]} == {"0", "1"}
    for seed, episode in enumerate(scripted):
        np.testing.assert_array_equal(episode.observations[0], env.reset(seed=seed)[0]["car_0"])
        for t, action in enumerate(episode.actions):
            observation, *rest = (part["car_0"] for part in env.step({"car_0": action})[:4])
            np.testing.assert_array_equal(episode.observations[t + 1], observation)
            assert [episode.rewards[t], episode.terminations[t], episode.truncations[t]] == rest
        assert not env.agents


def test_each_judged_agent_gets_a_data_set_that_ends_with_its_own_episode(home, rows_of):
    compare("intersection", "random", judge=["car_0", "pedestrian_0"], episodes=1, minari=True, out="out")
    steps = [minari.MinariDataset(path).total_steps for path in sorted(home.glob("out/minari/*/data"))]
    assert steps == [int(row["decisions"]) for row in rows_of(home / "out")[::2]]


def test_a_policy_that_does_not_repeat_leaves_no_data_set(home):
    (home / "drift.py").write_text(
        "calls = []\ndef act(o):\n    calls.append(0)\n    return [0, len(calls) / 999]\n"
    )
    with pytest.raises(RunError, match="does not repeat"):
        compare("obstacle_field", "drift.py:act", episodes=1, minari=True, out="out")
    assert not list((home / "out/minari").iterdir())
