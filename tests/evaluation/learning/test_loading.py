"""Shipped policies and the file format."""

import json
import pickle
import shlex
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

import ra_envs
from evaluation.learning import load_policy, shipped_policies
from evaluation.learning.loading import SHIPPED
from evaluation.learning.policy_file import read_policy
from evaluation.learning.recipes import make_recipe
from evaluation.learning.selfplay import assess
from evaluation.words import parse_settings
from ra_envs.drivers.attackers import LaneChaser
from ra_envs.simulation.world import World
from ra_solvers import InputError

FIELD = ra_envs.load_scenario("obstacle_field")
PPO = SHIPPED / "obstacle_field" / "ppo.npz"
EVERY = sorted(f"{file.parent.name}/{file.name}" for file in SHIPPED.glob("*/*.npz"))


def test_what_is_shipped():
    assert shipped_policies() == {
        "defensive_driving": ("ppo", "ppo-robust"),
        "intersection": ("ppo", "ppo-robust"),
        "obstacle_field": ("ppo", "sac", "ra-ppo", "ppo-robust"),
    }
    assert sum(file.stat().st_size for file in SHIPPED.rglob("*.npz")) < 5e6


@pytest.mark.parametrize(
    ("name", "algo", "reached", "safe"),
    [
        ("obstacle_field", "ppo", 0.89, 0.85),
        ("obstacle_field", "sac", 0.8, 0.8),
        ("obstacle_field", "ra-ppo", 0.8, 0.8),
        ("intersection", "ppo", 0.95, 0.95),
        ("defensive_driving", "ppo", 0.45, 0.45),
    ],
)
def test_shipped_policies_still_drive_well(name, algo, reached, safe):
    """A change to what a feature means would pass the check of names, and shows here."""
    scenario = ra_envs.load_scenario(name)
    networks = [load_policy(algo, scenario, agent).network for agent in scenario.game.agents]
    each, team = assess(World(scenario, 1000), networks, 0)
    rates = team or each[scenario.game.agents[0]]
    assert rates.reached >= reached
    assert rates.safe >= safe
    assert min(own.reached for own in each.values()) > 0.3  # an adversary too


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(("name", "safe"), [("obstacle_field", 0.84), ("intersection", 0.6)])
def test_every_seed_of_ppo_robust_copes_with_strong_noise(name, safe, seed):
    scenario = ra_envs.load_scenario(name)
    team = [load_policy("ppo-robust", scenario, a, training_seed=seed).network for a in scenario.game.agents]
    each, together = assess(World(scenario, 400, disturbance="strong"), team, 100_000)
    assert (together or each["car_0"]).safe >= safe


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_every_seed_of_ppo_robust_passes_a_car_that_aims_at_its_lane(seed):
    world = World(ra_envs.load_scenario("defensive_driving"), 400)
    drivers = (
        load_policy("ppo-robust", world.game, "ego_0", training_seed=seed),
        LaneChaser(world.game, "oncoming_0", seed=0),
    )
    world.reset(100_000)
    playing, safe = np.ones(400, bool), np.zeros(400, bool)
    while playing.any():
        actions = [driver.predict(seen)[0] for driver, seen in zip(drivers, world.observations, strict=True)]
        world.step(np.hstack(actions), restart=~playing)
        safe[playing] = world.outcomes["success"][0, playing]
        playing &= ~(world.outcomes["terminated"] | world.outcomes["truncated"]).all(axis=0)
    assert safe.mean() >= 0.8


@pytest.mark.parametrize("file", EVERY)
def test_the_recorded_command_still_means_the_run_that_was_shipped(file):
    made = read_policy(SHIPPED / file)[0].provenance
    scenario, algo = made.scenario, made.algo
    assert file == f"{scenario}/{algo}{f'.{made.seed}' if made.seed else ''}.npz"
    words = shlex.split(made.command)
    assert words[:6] == ["reach-avoid", "train", scenario, "--algo", algo, "--steps"]
    assert 0 <= made.steps - int(words[6]) < made.parameters["environments"]
    changes = parse_settings(words[i + 1] for i, word in enumerate(words) if word == "--param")
    earlier = {"guarded": False} if algo == "ppo-robust" else {}  # a file may be older than this parameter
    assert make_recipe(algo, changes).model_dump() == earlier | made.parameters


def test_shipped_policies_need_no_pytorch():
    script = (
        "import sys, ra_envs; from evaluation.learning import load_policy;"
        "load_policy('sac', ra_envs.make_game('obstacle_field')).predict([0] * 29);"
        "print({'torch', 'stable_baselines3'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=SHIPPED.parents[2]
    )
    assert done.stdout == "set()\n", done.stderr


def test_predict_takes_one_observation_or_a_batch_and_refuses_the_rest():
    env = gymnasium.make("ra_envs/ObstacleField-v0")
    policy = pickle.loads(pickle.dumps(load_policy("ppo", env)))
    batch = np.array([env.reset(seed=seed)[0] for seed in range(5)])
    actions, _ = policy.predict(batch)
    assert all(action in env.action_space for action in actions)
    np.testing.assert_allclose(actions, [policy.predict(row)[0] for row in batch], atol=1e-5)
    for bad, message in [
        (batch[:, :-1], "has 28 entries; expected the 29"),
        (batch * np.nan, "NaN"),
        ([[1, 2], [3]], "not an array of numbers"),
        ({"car_0": batch[0]}, "not an array of numbers"),
        (np.full(29, 1e300), "too large"),
    ]:
        with pytest.raises(InputError, match=message):
            policy.predict(bad)


@pytest.mark.parametrize(
    ("source", "scenario", "options", "agent", "message"),
    [
        (
            "sac",
            "intersection",
            {},
            "car_0",
            "no sac policy is shipped for intersection, only for obstacle_field",
        ),
        (PPO, "intersection", {}, "car_0", "trained on obstacle_field, does not fit car_0 in intersection"),
        (PPO, "intersection", {}, "car_1", "it plays only car_0"),
        ("ppo", "defensive_driving", {"handover": False}, "ego_0", "it controls .*oncoming_0.a, not"),
        ("ppo", "intersection", {}, None, "say which agent acts: car_0, car_1"),
        ("pppo", "obstacle_field", {}, None, "Did you mean 'ppo'"),
        ("runs/none", "obstacle_field", {}, None, "does not exist"),
        (SHIPPED, "obstacle_field", {}, None, "has no policy.npz"),
        (3, "obstacle_field", {}, None, "expected a name or a path"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused_by_name(source, scenario, options, agent, message):
    with pytest.raises(InputError, match=message):
        load_policy(source, ra_envs.load_scenario(scenario, **options), agent)


@pytest.mark.parametrize(
    ("card", "arrays", "message"),
    [
        ({"version": 3}, {}, "version 3 and this release reads up to 2"),
        ({"format": "reach-avoid checkpoint"}, {}, "is a reach-avoid checkpoint"),
        ({"roles": {"car_0": {}}}, {}, "damaged: roles.car_0.features"),
        ({}, {"0/biases1": np.zeros(3, np.float32)}, r"0/biases1 has shape \(3,\)"),
        ({}, {"0/biases2": np.float32([0, np.nan])}, "0/biases2 is missing, or is not finite"),
        ({}, {"0/biases2": np.array([print, print])}, "is damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(tmp_path, card, arrays, message):
    with np.load(PPO) as file:
        text = json.dumps(json.loads(file["card"].tobytes()) | card)
        np.savez(
            tmp_path / "policy.npz", **{**file, **arrays, "card": np.frombuffer(text.encode(), np.uint8)}
        )
    with pytest.raises(InputError, match=message):
        load_policy(tmp_path, FIELD)


@pytest.mark.parametrize("name", ["policy.npz", "model.zip"])
@pytest.mark.parametrize("size", [0, 5000])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name, size):
    (tmp_path / name).write_bytes(PPO.read_bytes()[:size])
    with pytest.raises(InputError, match=r"damaged|cut short"):
        load_policy(tmp_path / name, FIELD)
