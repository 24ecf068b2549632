"""Every scenario against the checkers and tools of PettingZoo, Gymnasium and Stable-Baselines3.

Warnings are errors in this suite. Each one that is let through is explained where it is listed.
"""

import functools
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from stable_baselines3.common import env_checker
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor

import ra_envs
from ra_envs.envs.sb3 import ReachAvoidVecEnv
from ra_solvers import MPCPolicy

with warnings.catch_warnings():
    # PettingZoo's test module imports one of its own games in a way that it has deprecated.
    warnings.filterwarnings("ignore", "The old environment creation API", DeprecationWarning)
    from pettingzoo import test as zoo

IDS = {
    "obstacle_field": "ra_envs/ObstacleField-v0",
    "defensive_driving": "ra_envs/DefensiveDriving-v0",
    "intersection": "ra_envs/Intersection-v0",
}
every_scenario = pytest.mark.parametrize("name", ra_envs.SCENARIOS)


# The ego's action also holds the controls of the car that is handed over to it.
@pytest.mark.filterwarnings("ignore:Agents have different action space sizes")
@every_scenario
def test_pettingzoo_api(name):
    # Both tests call reset(options={"options": 1}), and an unknown option warns in case it is a misspelling.
    with pytest.warns(UserWarning, match="unknown reset option 'options'"):
        zoo.parallel_api_test(ra_envs.parallel_env(name, disturbance="mild"), num_cycles=200)
    with pytest.warns(UserWarning, match="unknown reset option 'options'"):
        zoo.api_test(ra_envs.env(name, disturbance="mild"), num_cycles=200)


@every_scenario
def test_pettingzoo_seeds_and_state(name):
    parallel, aec = (
        functools.partial(f, name, disturbance="strong") for f in (ra_envs.parallel_env, ra_envs.env)
    )
    zoo.parallel_seed_test(parallel)
    zoo.seed_test(aec)
    zoo.state_test(aec(), parallel())


@every_scenario
def test_pettingzoo_render(name):
    # A window shows each step for dt seconds.
    zoo.render_test(functools.partial(ra_envs.env, name, dt=0.01, horizon=2))


@every_scenario
def test_gymnasium_and_stable_baselines3_checkers(name):
    env = gymnasium.make(IDS[name], disturbance="mild", dt=0.05).unwrapped
    check_env(env)
    env_checker.check_env(env)


@every_scenario
@pytest.mark.parametrize("form", ["aec", "parallel"])
def test_pettingzoo_makes_each_id(name, form):
    env = pettingzoo.make(form, IDS[name], max_cycles=7)
    env.reset(seed=0)
    assert (env.scenario.name, env.trace().horizon) == (name, 7)


def test_solving_imports_no_library_that_it_does_not_need_and_pettingzoo_may_come_later():
    script = (
        "import sys, ra_envs; ra_envs.make_game('intersection');"
        "print(sorted({'pygame', 'pettingzoo', 'matplotlib', 'torch', 'scipy.stats'} & set(sys.modules)));"
        "import pettingzoo; print(pettingzoo.make('parallel', 'ra_envs/Intersection-v0').possible_agents)"
    )
    root = Path(ra_envs.__file__).parents[1]
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", script], cwd=root, text=True)
    assert output.splitlines() == ["[]", "['car_0', 'car_1', 'pedestrian_0']"]


def test_an_environment_alone_compiles_no_solver():
    script = (
        "import gc, gymnasium, ra_envs; from ra_solvers.kernels.jit import Kernel;"
        "env = gymnasium.make('ra_envs/Intersection-v1', others='random'); env.reset();"
        "env.step(env.action_space.sample());"
        "print(*{k.function.__module__ for k in gc.get_objects() if type(k) is Kernel and k._entry})"
    )
    root = Path(ra_envs.__file__).parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).split()
    assert "ra_envs.simulation.tick" in loaded
    assert not [name for name in loaded if name.startswith(("ra_solvers.ilq", "ra_solvers.solving"))]


@pytest.mark.parametrize("copies", [None, 3])
def test_evaluate_policy_runs_a_planner(copies):
    settings = {"reward": "sparse", "horizon": 80}
    if copies:
        env = VecMonitor(ReachAvoidVecEnv("obstacle_field", copies, seed=0, **settings))
    else:
        env = Monitor(gymnasium.make(IDS["obstacle_field"], **settings))
        env.reset(seed=0)
    policy = MPCPolicy(env, "car_0", replan_every=10)
    returns, lengths = evaluate_policy(policy, env, n_eval_episodes=3, return_episode_rewards=True)
    assert (list(returns), list(lengths)) == ([1, 1, 1], [80, 80, 80])


def test_record_video_records_a_planner(tmp_path):
    import imageio_ffmpeg

    env = gymnasium.make(IDS["obstacle_field"], render_mode="rgb_array", horizon=4)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    policy, (observation, _) = MPCPolicy(env, "car_0"), env.reset(seed=0)
    for _ in range(4):
        observation, *_ = env.step(policy.predict(observation)[0])
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    assert imageio_ffmpeg.count_frames_and_secs(str(video))[0] == 5


def test_two_roles_train_against_each_other():
    roles = {"ego_0": "oncoming_0", "oncoming_0": "ego_0"}
    envs = {role: ReachAvoidVecEnv("defensive_driving", 4, agent=role, others="random") for role in roles}
    models = {role: PPO("MlpPolicy", env, n_steps=16, n_epochs=1, seed=0) for role, env in envs.items()}
    for role, rival in roles.items():
        before = models[role].policy.parameters_to_vector()
        envs[role].set_others({rival: models[rival]})
        assert not np.array_equal(before, models[role].learn(64).policy.parameters_to_vector())
