"""The options for learners, the -v1 ids, and the vector environment in which all agents act."""

import copy
import pickle
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ra_envs
from ra_envs.drivers import ScriptedPolicy
from ra_envs.envs.sb3 import ReachAvoidVecEnv
from ra_solvers import InputError

V1 = {"observation": "features", "terminate_at_horizon": True, "numeric_infos": True}
CRASH = [7.5, 5, 1.57, 0.6, 5]  # past the steering limit


@pytest.mark.parametrize("name", ["ObstacleField", "DefensiveDriving", "Intersection"])
def test_v1_plays_the_episodes_of_v0_and_ends_them_for_good(name):
    old, new = (gymnasium.make(f"ra_envs/{name}-v{k}", others="scripted", horizon=6) for k in (0, 1))
    size = len(old.unwrapped.feature_names(old.unwrapped.agent))
    for steering in (0.0, 1.0):  # to the horizon, and to a failure
        np.testing.assert_array_equal(old.reset(seed=3)[0][:size], new.reset(seed=3)[0])
        ended, action = False, np.float32([steering, 0, 0, 0][: old.action_space.shape[0]])
        while not ended:
            observation, reward, terminated, truncated, info = old.step(action)
            ended, info["cause"] = terminated or truncated, old.unwrapped.causes.index(info["cause"])
            np.testing.assert_equal(new.step(action), (observation[:size], reward, ended, False, info))
        assert terminated == bool(steering)
    check_env(new.unwrapped, skip_render_check=True)


def test_the_vector_forms_of_v1_match_single_environments():
    options = {"others": "random", "horizon": 8}
    ours, singles = (
        gymnasium.make_vec("ra_envs/Intersection-v1", 3, mode, **options) for mode in (None, "sync")
    )
    np.testing.assert_equal(ours.reset(seed=0), singles.reset(seed=0))
    for _ in range(20):
        np.testing.assert_equal(ours.step([[0, 0], [1, 0], [0, 1]]), singles.step(np.eye(3, 2, -1)))
    envs = ReachAvoidVecEnv("obstacle_field", 2, horizon=1, seed=0, **V1)
    assert envs.reset()[0] in envs.observation_space
    observations, _, ended, infos = envs.step(np.zeros((2, 2)))
    assert (ended.all(), infos[0]["TimeLimit.truncated"]) == (True, False)
    assert observations[0].shape == infos[0]["terminal_observation"].shape == envs.observation_space.shape


@pytest.mark.parametrize("observation", ["full", "features"])
def test_each_other_driver_gets_the_observation_that_it_needs(observation):
    sizes = {}

    class Model:
        def __init__(self, size):
            self.observation_space = gymnasium.spaces.Box(-1, 1, (size,))

        def predict(self, observation):
            sizes[self.observation_space.shape[0]] = len(observation)
            return [0, 0], None

    def function(observation):
        sizes["function"] = len(observation)
        return [0, 0]

    scripted = ScriptedPolicy(ra_envs.make_game("intersection"), "car_1")
    for car, pedestrian in [(Model(36), Model(56)), (scripted, function)]:
        others = {"car_1": car, "pedestrian_0": pedestrian}
        env = gymnasium.make("ra_envs/Intersection-v0", others=others, observation=observation)
        env.reset(seed=0)
        env.step(np.zeros(2, np.float32))
    assert sizes == {36: 36, 56: 56, "function": env.observation_space.shape[0]}


def test_the_safety_filter_works_behind_the_features():
    old, new = (ra_envs.SafetyFilterWrapper(gymnasium.make(f"ra_envs/ObstacleField-v{k}")) for k in (0, 1))
    for env in (old, new):
        env.reset(seed=0)
        assert [env.step(np.float32([1, 0])) for _ in range(8)][-1][-1]["interventions"] > 0
    np.testing.assert_array_equal(old.unwrapped.state(), new.unwrapped.state())


@pytest.mark.parametrize("duplicate", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_the_cause_reads_as_text_and_converts_as_a_number(duplicate):
    env, envs = ra_envs.parallel_env("obstacle_field"), gymnasium.make_vec("ra_envs/ObstacleField-v0", 2)
    number = env.causes.index("steering limit")
    info = duplicate(env.reset(options={"state": CRASH})[1]["car_0"])
    assert type(info["cause"]) is type({**info}["cause"]) is str
    assert info["cause"] == dict(info.items())["cause"] == "steering limit"
    assert int(dict(info.items())["cause"]) == number
    causes = duplicate(envs.reset(options={"state": [CRASH, [0, 0, 0, 0, 1]]})[1]["cause"])
    assert causes.tolist() == ["steering limit", ""]
    assert np.from_dlpack(causes).tolist() == [number, 0]
    assert np.from_dlpack(duplicate(causes.astype(bool))).tolist() == [True, False]
    assert type(causes == "") is np.ndarray


def test_an_unknown_option_is_also_pythons_own_kind_of_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gymnasium.make("ra_envs/ObstacleField-v0", frameskip=1)
    with pytest.raises(InputError, match="Did you mean 'features'"):
        ra_envs.parallel_env("obstacle_field", observation="feature")


def test_one_empty_step_may_follow_the_end_and_no_more():
    env = ra_envs.parallel_env("obstacle_field", horizon=1)
    env.reset(seed=0)
    env.step({"car_0": [0, 0]})
    assert env.step({}) == ({}, {}, {}, {}, {})
    with pytest.raises(InputError, match="after the episode ended"):
        env.step({})


@pytest.mark.parametrize(("name", "options"), [("intersection", {}), ("defensive_driving", V1)])
def test_each_copy_in_which_all_act_plays_as_a_parallel_environment(name, options):
    options = options | {"disturbance": "mild", "horizon": 15}
    envs, random = ra_envs.parallel_vector_env(name, 3, **options), np.random.default_rng(0)
    singles = [ra_envs.parallel_env(name, **options) for _ in range(3)]
    observations, _ = envs.reset(seed=7)
    for k, env in enumerate(singles):
        np.testing.assert_equal(env.reset(seed=7 + k)[0], {a: rows[k] for a, rows in observations.items()})
    idle = 0
    for _ in range(50):
        actions = {agent: random.normal(0.3, 1, space.shape) for agent, space in envs.action_spaces.items()}
        *parts, infos = envs.step(actions)
        for k, env in enumerate(singles):
            acting = list(env.agents)
            assert [agent for agent in envs.agents if infos[agent]["acted"][k]] == acting
            idle += 0 < len(acting) < len(envs.agents)
            if not acting:
                np.testing.assert_equal(env.reset()[0], {agent: rows[k] for agent, rows in parts[0].items()})
                continue
            *expected, info = env.step({agent: actions[agent][k] for agent in acting})
            np.testing.assert_equal([{agent: part[agent][k] for agent in acting} for part in parts], expected)
            assert {agent: {key: infos[agent][key][k] for key in info[agent]} for agent in acting} == info
    assert idle > 0
    with pytest.raises(InputError, match="is missing"):
        envs.step({})


def test_the_code_in_the_manual_runs(capsys):
    page = (Path(__file__).parents[2] / "docs/environments.md").read_text("utf-8")
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, {})
    assert float(capsys.readouterr().out) > 0  # at first, cars near their targets whatever they do
