"""The environments inside SuperSuit, TorchRL and Gymnasium's tensor wrappers, and the examples that use them.

These need the extra `stacks`. The libraries' own warnings are not ours to mend.
"""

import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import ra_envs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
CRASH = [7.5, 5, 1.57, 0.6, 5]  # past the steering limit


def example(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / name))["main"]


@pytest.mark.parametrize(("version", "mode"), [(0, None), (1, None), (1, "sync")])
def test_gymnasium_turns_every_info_into_a_tensor(version, mode):
    import torch

    envs = gymnasium.make_vec(f"ra_envs/ObstacleField-v{version}", 2, vectorization_mode=mode)
    causes = envs.causes if mode is None else envs.get_attr("causes")[0]
    envs.reset(seed=0, options={"state": CRASH})
    *_, infos = gymnasium.wrappers.vector.NumpyToTorch(envs).step(torch.zeros(2, 2))
    assert all(isinstance(value, torch.Tensor) for value in infos.values())
    assert [causes[number] for number in infos["cause"]] == ["steering limit"] * 2


@pytest.mark.parametrize("name", ["ObstacleField-v0", "Intersection-v1"])
def test_torchrl_opens_an_id(name):
    from torchrl.envs import GymEnv, check_env_specs

    check_env_specs(GymEnv(f"ra_envs/{name}"))
    env = GymEnv(f"ra_envs/{name}", frame_skip=2)
    env.rand_step(env.reset())
    assert env.unwrapped.trace().step == 2


@pytest.mark.parametrize("make", [ra_envs.parallel_env, ra_envs.env])
@pytest.mark.parametrize("name", ["intersection", "defensive_driving"])
def test_torchrl_wraps_the_pettingzoo_forms(make, name):
    from torchrl.envs import PettingZooWrapper, check_env_specs

    ours = make(name)
    in_turn = make is ra_envs.env  # TorchRL cannot pass None for an agent that has ended, as turns require
    env = PettingZooWrapper(ours, use_mask=True, categorical_actions=False, seed=0, done_on_any=in_turn)
    check_env_specs(env)
    steps = env.rollout(300, break_when_any_done=False)
    numbers = steps["next", next(iter(env.group_map)), "info", "cause"].unique().long().tolist()
    assert "" in (met := {ours.causes[number] for number in numbers})
    assert len(met) > 1


def rows_of(env):
    import supersuit

    return supersuit.pettingzoo_env_to_vec_env_v1(supersuit.black_death_v3(env))


@pytest.mark.parametrize("terminates", [False, True])
def test_black_death_plays_across_episodes(terminates):
    env = rows_of(ra_envs.parallel_env("intersection", horizon=4, terminate_at_horizon=terminates))
    env.reset(seed=0)
    ends = [env.step(np.zeros((3, 2), np.float32))[2].all() for _ in range(10)]
    assert np.flatnonzero(ends).tolist() == [4, 9]  # it takes a step of its own after each end


def test_frame_skip_repeats_with_the_seed():
    import supersuit

    env, counts = supersuit.frame_skip_v0(ra_envs.parallel_env("intersection"), (1, 4)), []
    for seed in (0, 1, 2, 3) * 2:
        env.reset(seed=seed)
        env.step({agent: np.zeros(2, np.float32) for agent in env.agents})
        counts.append(env.unwrapped.trace().step)
    assert counts[:4] == counts[4:]
    assert len(set(counts)) > 1


@pytest.mark.parametrize("form", ["parallel", "processes", "single"])
def test_supersuits_copies_of_a_seeded_environment_meet_different_starts(form):
    import supersuit

    def starts():
        env = (
            gymnasium.make("ra_envs/ObstacleField-v0")
            if form == "single"
            else ra_envs.parallel_env("obstacle_field")
        )
        env.reset(seed=42)
        if form == "single":
            return supersuit.gym_vec_env_v0(env, 4).reset()[0]
        envs = supersuit.concat_vec_envs_v1(rows_of(env), 4, num_cpus=2 if form == "processes" else 0)
        observations = envs.reset()[0].copy()
        envs.close()
        return observations

    assert len(np.unique(starts(), axis=0)) == 4
    if form != "processes":
        np.testing.assert_array_equal(starts(), starts())


def test_the_stable_baselines3_example_learns():
    assert example("train_sb3.py")(steps=60_000, episodes=100) > 0.05


def test_the_supersuit_example_learns():
    returns = example("train_supersuit.py")(rounds=6)
    assert returns[-1] > returns[0] + 0.3


def test_the_torchrl_example_learns():
    rewards = example("train_torchrl.py")(rounds=12)
    assert np.mean(rewards[-3:]) > rewards[0] + 0.04  # the first round is untrained
