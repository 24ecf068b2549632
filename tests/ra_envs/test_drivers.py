"""The random and scripted floors, in small games that are played here without an environment."""

import math
import pickle

import numpy as np
import pytest

import ra_envs
from ra_envs.drivers import ConstantPolicy, RandomPolicy, ScriptedPolicy
from ra_solvers import (
    Beyond,
    Bicycle,
    Box,
    Collision,
    Disk,
    Game,
    Handover,
    InputError,
    Inside,
    Near,
    Pedestrian,
    Player,
)


def limits(name):
    return Beyond(name, "phi", -math.pi / 6, math.pi / 6) | Beyond(name, "v", 0, 25)


def slalom():
    target, failure = Inside("car", Disk((30, 0), 2)), Near("car", Disk((15, 0.5), 2)) | limits("car")
    return Game([Player("car", Bicycle(2.4), target=target, failure=failure, radius=1.36)])


def chase(handovers=()):
    crash = Collision("ego", "hunter")
    ego = Player("ego", Bicycle(), target=Inside("ego", Box(x=(90, 99))), failure=crash, radius=1)
    hunter = Player("hunter", Bicycle(), target=crash, failure=limits("hunter"), radius=1, adversary=True)
    return Game([ego, hunter], handovers=handovers)


def observe(game, state, step=0, reached=False):
    flags = np.zeros(2 * len(game.agents))
    flags[: len(game.agents)] = reached
    return np.concatenate([state, [step, 100], flags]).astype(np.float32)


def play(game, agent, state, steps):
    """Let the scripted agent act while the others coast."""
    policy, states, own = ScriptedPolicy(game, agent), [np.array(state, float)], game.action_controls(agent)
    for step in range(steps):
        reached = game.margins(states).target[game.index(agent)].min() <= 0
        control = np.zeros(game.control_size)
        control[own] = policy.predict(observe(game, states[-1], step, reached))[0] * game.control_scale[own]
        states.append(game.rollout(states[-1], [control])[1])
    return np.array(states), game.margins(states)


def test_a_scripted_car_rounds_an_obstacle_reaches_and_stops():
    states, margins = play(slalom(), "car", [0, 0, 0, 0, 5], 90)
    assert margins.target.min() <= 0
    assert margins.failure.max() <= 0
    assert states[-1, 4] < 0.1


def test_a_scripted_pedestrian_walks_to_its_target():
    game = Game([Player("walker", Pedestrian(), target=Inside("walker", Disk((-4, 3), 0.5)))])
    states, margins = play(game, "walker", [0, 0], 40)
    assert margins.target[0, -1] <= 0
    assert states[-1] == pytest.approx(states[-5])


def test_a_scripted_adversary_hits_a_car_that_it_would_have_missed():
    game, start = chase(), [0, 0, 0, 0, 3, 30, 6, math.pi, 0, 5]
    assert game.margins(game.rollout(start, np.zeros((50, 4)))).target[1].min() > 0
    margins = play(game, "hunter", start, 50)[1]
    hit = np.flatnonzero(margins.target[1] <= 0)[0]
    assert margins.failure[1, : hit + 1].max() <= 0


def test_a_car_that_is_handed_over_is_braked_from_then_on():
    states, _ = play(chase([Handover("hunter", "ego", 5)]), "ego", [0, 0, 0, 0, 3, 60, 9, math.pi, 0, 5], 20)
    assert states[5, 9] == 5
    assert 0 <= states[-1, 9] < 0.1


def test_a_batch_gets_the_actions_of_its_rows():
    game = slalom()
    batch = np.array([observe(game, [x, y, 0, 0, 5]) for x, y in [(0, 0), (6, 2), (6, -2), (25, 4)]])
    policy = pickle.loads(pickle.dumps(ScriptedPolicy(game)))
    actions, _ = policy.predict(batch)
    assert actions.dtype == np.float32
    assert len(np.unique(actions, axis=0)) > 1
    np.testing.assert_array_equal(actions, [policy.predict(row)[0] for row in batch])


def test_random_actions_fill_their_range_and_follow_seed_and_agent():
    game = chase()
    batch = np.tile(observe(game, np.zeros(10)), (500, 1))
    policy = RandomPolicy(game, "ego", seed=3)
    first, _ = policy.predict(batch)
    assert -1 <= first.min() < -0.98 < 0.98 < first.max() <= 1
    assert not np.array_equal(first, policy.predict(batch)[0])
    assert not np.array_equal(first, RandomPolicy(game, "hunter", seed=3).predict(batch)[0])
    policy.seed(3)
    np.testing.assert_array_equal(first, policy.predict(batch)[0])


@pytest.mark.parametrize("driver", [RandomPolicy, ScriptedPolicy])
def test_bad_input_is_refused_by_name(driver):
    with pytest.raises(InputError, match="say which agent acts: ego, hunter"):
        driver(chase())
    with pytest.raises(InputError, match="unknown agent 'eggo'"):
        driver(chase(), "eggo")
    with pytest.raises(InputError, match="has no game"):
        driver(3, "ego")
    with pytest.raises(InputError, match="NaN"):
        driver(slalom()).predict(np.full(9, np.nan))


def test_constant_drivers_keep_their_speed_and_the_pedestrian_stands_at_its_target():
    env = ra_envs.parallel_env("intersection")
    team = {agent: ConstantPolicy(env, agent) for agent in env.possible_agents}
    start = [7.5, -60, math.pi / 2, 0, 5, 3.75, 120, -math.pi / 2, 0, 4, 0.5, 30]
    observations, _ = env.reset(seed=0, options={"state": start})
    while env.agents:
        observations, *_ = env.step({a: team[a].predict(observations[a])[0] for a in env.agents})
    trace = env.trace()
    assert trace.reached_at == {"pedestrian_0": 50}  # 9.9 m at 2 m/s
    np.testing.assert_allclose(trace.states[-1, [1, 4, 6, 9, 10, 11]], [-30, 5, 96, 4, 10.5, 30], atol=1e-4)
