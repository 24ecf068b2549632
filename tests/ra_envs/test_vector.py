"""The two vector environments against single ones, step for step."""

import copy
import math
import pickle

import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

import ra_envs
from ra_envs.drivers import ScriptedPolicy
from ra_envs.envs import copies
from ra_envs.envs.sb3 import ReachAvoidVecEnv
from ra_envs.simulation.arrays import BLOCK
from ra_envs.simulation.threads import SHARE
from ra_solvers import InputError
from ra_solvers.policies import registry

EVERYTHING = "strong + bounded + push + wind + actuator + delay:steps=2 + observation + wheelbase + worst"
CASES = [
    ("ObstacleField", "obstacle_field", {}),
    ("ObstacleField", "obstacle_field", {"reward": lambda t: t.next_state[0] - t.state[0] + t.action[0]}),
    ("DefensiveDriving", "defensive_driving", {"disturbance": "mild", "others": "scripted", "horizon": 15}),
    ("DefensiveDriving", "defensive_driving", {"agent": "oncoming_0", "others": lambda o: o[..., :4] / 9}),
    ("Intersection", "intersection", {"disturbance": EVERYTHING, "others": lambda o: o[..., 2:4] / 5}),
    ("Intersection", "intersection", {"others": "random"}),
    ("DefensiveDriving", "defensive_driving", {"others": "random", "agent": "oncoming_0"}),
    ("Intersection", "intersection", {"horizon": 12}),
]
COPIES, STEPS = 3, 45


def actions(space, steps=STEPS):
    return np.random.default_rng(0).normal(0, 0.5, (steps, COPIES, *space.shape)).astype(np.float32)


@pytest.mark.parametrize(("name", "_", "options"), CASES)
def test_the_gymnasium_vector_matches_single_environments(name, _, options):
    ours, singles = (
        gymnasium.make_vec(f"ra_envs/{name}-v0", COPIES, vectorization_mode=mode, **options)
        for mode in (None, "sync")
    )
    assert type(ours).__name__ == "ReachAvoidVectorEnv"
    assert (ours.observation_space, ours.action_space) == (singles.observation_space, singles.action_space)
    np.testing.assert_equal(ours.reset(seed=11), singles.reset(seed=11))
    ended = 0
    for batch in actions(ours.single_action_space):
        results = ours.step(batch)
        np.testing.assert_equal(results, singles.step(batch))
        ended += np.sum(results[2] | results[3])
    assert ended >= COPIES


@pytest.mark.parametrize(("name", "scenario", "options"), CASES[:-1])
def test_the_stable_baselines3_vector_matches_single_environments(name, scenario, options):
    ours = ReachAvoidVecEnv(scenario, COPIES, **options)
    singles = DummyVecEnv([lambda: gymnasium.make(f"ra_envs/{name}-v0", **options)] * COPIES)
    for env in (ours, singles):
        env.seed(11)
        env.set_options([{"horizon": 3}, {}, {"horizon": 5}])
    np.testing.assert_equal(ours.reset(), singles.reset())
    for batch in actions(ours.action_space):
        np.testing.assert_equal(ours.step(batch), singles.step(batch))
        assert ours.reset_infos == singles.reset_infos


def test_seeds_states_and_masks_choose_each_copys_episode():
    envs = gymnasium.make_vec("ra_envs/ObstacleField-v0", COPIES)
    start = lambda seed: envs.scenario.sample_start(seed)[0]  # noqa: E731
    envs.reset(seed=2**63 - 2)
    np.testing.assert_equal(envs.state(), [start(2**63 - 2), start(2**63 - 1), start(0)])
    envs.reset(seed=[4, 9, 4])
    np.testing.assert_equal(envs.state(), [start(4), start(9), start(4)])
    _, infos = envs.reset(options={"reset_mask": np.array([False, True, False]), "state": np.eye(3, 5)})
    np.testing.assert_equal(envs.state(), [start(4), [0, 1, 0, 0, 0], start(4)])
    assert infos["_cost"].tolist() == [False, True, False]


class Shaky(ScriptedPolicy):
    def seed(self, seed):
        self.random = np.random.default_rng(seed)

    def _act(self, observations):
        return self.random.normal(0, 0.3, (len(observations), 2))


@pytest.mark.parametrize("name", ["random", "shaky"])
def test_random_others_follow_each_copys_own_seed_through_a_mask(name, monkeypatch):
    monkeypatch.setitem(registry.POLICIES, "shaky", registry.Entry(Shaky, "driver", ()))
    monkeypatch.setattr(copies, "STEPS_AHEAD", 4)
    ours, singles = (
        gymnasium.make_vec("ra_envs/Intersection-v0", COPIES, vectorization_mode=mode, others=name)
        for mode in (None, "sync")
    )
    for seed, mask in [
        ([5, 9, 5], [1, 1, 1]),
        (20, [0, 1, 0]),
        (None, [1, 0, 0]),
        ([None, None, 3], [0, 1, 1]),
    ]:
        for envs in (ours, singles):
            envs.reset(seed=seed, options={"reset_mask": np.array(mask, bool)})
        for batch in actions(ours.single_action_space, 5):
            np.testing.assert_equal(ours.step(batch)[:4], singles.step(batch)[:4])


def test_a_call_for_some_copies_is_answered_for_those_or_refused():
    envs = ReachAvoidVecEnv("intersection", COPIES, others="scripted")
    envs.reset()
    envs.set_attr("label", "all", indices=[2, 0, 1])
    np.testing.assert_equal(envs.env_method("state", indices=[-1, 0]), list(envs.state()[[2, 0]]))
    for call, message in [
        (lambda: envs.set_attr("label", "first", indices=0), "all 3 copies"),
        (lambda: envs.env_method("set_others", "random", indices=[1]), "all 3 copies"),
        (lambda: envs.get_attr("label", indices=[3]), "an index is 3"),
        (lambda: envs.set_attr("horizon", 5), "new ReachAvoidVecEnv"),
        (lambda: envs.set_attr("others", "random"), "set_others"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert envs.get_attr("label") == ["all"] * COPIES


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_neither_a_copy_nor_a_refused_step_changes_what_follows(duplicate):
    envs = gymnasium.make_vec("ra_envs/Intersection-v0", COPIES, others="random", disturbance=EVERYTHING)
    envs.reset(seed=0)
    for batch in actions(envs.single_action_space, 20):
        twin = duplicate(envs)
        with pytest.raises(InputError, match=r"car_0's action in environment 2 is \[nan, 0.0\]"):
            envs.step([[0, 0], [0, 0], [math.nan, 0]])
        with pytest.raises(InputError, match=r"expected numbers of shape \(3, 2\)"):
            envs.step(batch[0])
        np.testing.assert_equal(envs.step(batch), twin.step(batch))


def test_gymnasiums_vector_wrappers_count_episodes_rightly():
    envs = gymnasium.make_vec("ra_envs/ObstacleField-v0", COPIES, horizon=2)
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    for _ in range(5):
        envs.step(np.zeros((COPIES, 2)))
    assert list(envs.length_queue) == [2] * 2 * COPIES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_envs": 0}, "num_envs is 0"),
        ({"num_envs": 10**9}, "num_envs is 1000000000"),
        ({"render_mode": "rgb_array"}, "do not render"),
        ({"other": "tc"}, "Did you mean 'others'"),
    ],
)
def test_a_mistake_in_the_constructor_is_an_error(options, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make_vec("ra_envs/Intersection-v0", **options)


@pytest.mark.parametrize("name", ["intersection", "defensive_driving"])
def test_no_result_depends_on_the_threads_or_on_a_copys_place(name):
    count, chosen = 3 * SHARE + 13, [0, 7, BLOCK - 1, BLOCK, SHARE, 3 * SHARE + 12]
    one, three, few = (
        ra_envs.parallel_vector_env(name, size, workers=workers, disturbance=EVERYTHING, horizon=9)
        for size, workers in [(count, 1), (count, 3), (len(chosen), None)]
    )
    np.testing.assert_equal(one.reset(seed=0), three.reset(seed=0))
    few.reset(seed=chosen)
    random = np.random.default_rng(0)
    for _ in range(12):
        given = {agent: random.normal(0, 1, space.shape) for agent, space in one.action_spaces.items()}
        results = one.step(given)
        np.testing.assert_equal(three.step(given), results)
        expected = [{agent: rows[chosen] for agent, rows in part.items()} for part in results[:4]]
        np.testing.assert_equal(
            few.step({agent: rows[chosen] for agent, rows in given.items()})[:4], expected
        )
