"""What `ppo-robust` adds to PPO: further inputs, a mix of disturbances, teamwork and a population."""

import pickle

import gymnasium
import numpy as np
import pytest
import torch

import ra_envs
from evaluation.learning import LearnedPolicy, load_policy
from evaluation.learning.guards import make_guards
from evaluation.learning.inputs import Extras, sum_hazards
from evaluation.learning.network import Network
from evaluation.learning.population import draw_opponents, solver_attacks
from evaluation.learning.runs import plan_run
from evaluation.learning.selfplay import SelfPlay
from evaluation.learning.training import Training
from ra_envs.simulation.features import feature_names
from ra_envs.simulation.world import World
from ra_solvers import InputError

FIELD = ra_envs.load_scenario("obstacle_field")
EXTRAS = Extras(history=2, hazard_sums=True)


def wandering(features, noise):
    return 0.3 * noise


def linear_policy():
    weights = 0.2 * np.random.default_rng(0).standard_normal((20 + EXTRAS.size(2), 2), np.float32)
    return LearnedPolicy(Network((weights,), (np.zeros(2, np.float32),), "tanh", EXTRAS), "car_0", 29, {})


@pytest.mark.parametrize("delay", [0, 1])
def test_the_history_shows_the_last_actions_and_which_of_them_has_arrived(delay):
    world = World(FIELD, 5, disturbance=f"delay:steps={delay}")
    (rollout,) = SelfPlay(world, 0, 0.0, extras=EXTRAS).gather([wandering], 3)
    actions = rollout.actions.clip(-1, 1)
    assert not rollout.features[0, :, 23:].any()
    latest, earlier, change, _ = np.hsplit(rollout.features[3, :, 23:], 4)
    np.testing.assert_array_equal([latest, earlier], actions[:0:-1])
    # Action 1 adds 0.6 m/s, in units of 10, and 0.1 rad, in units of 0.5.
    np.testing.assert_allclose(change, actions[2 - delay, :, ::-1] * [0.06, 0.2], atol=1e-6)


def test_the_sums_over_hazards_pass_smoothly_through_the_middle_of_a_lane():
    scenario, offsets = ra_envs.load_scenario("intersection"), np.linspace(-0.4, 0.4, 9)
    world, states = World(scenario, 9), np.tile(scenario.nominal_start, (9, 1))
    states[:, 0], states[:, 2] = 7.55 + offsets, np.pi / 2
    world.reset(state=states)
    left = sum_hazards(world.observations[0])[:, 1]
    np.testing.assert_allclose(left, (4 / (4.85 + offsets)) ** 4 - (4 / (4.85 - offsets)) ** 4, atol=1e-5)


def test_a_policy_builds_the_inputs_that_it_was_trained_on_across_episodes():
    policy = linear_policy()
    play = SelfPlay(World(FIELD, 4), 3, 0.0, extras=EXTRAS)
    (rollout,) = play.gather([lambda inputs, noise: policy.network.act(inputs)], 120)
    assert rollout.last.any(axis=0).all()
    starts = np.vstack([np.ones(4, bool), rollout.last])
    for inputs, actions, starting in zip(rollout.features, rollout.actions, starts, strict=False):
        np.testing.assert_allclose(policy.predict(inputs[:, :20], None, starting)[0], actions, atol=1e-5)


def test_a_policy_notices_a_new_episode_and_a_repeated_question_by_itself():
    env, policy = gymnasium.make("ra_envs/ObstacleField-v0"), linear_policy()
    for seed, horizon in enumerate([60, 30, 30, 600]):
        observation, _ = env.reset(seed=seed, options={"horizon": horizon})
        fresh = linear_policy()
        for step in range(3):
            action, _ = policy.predict(observation)
            np.testing.assert_array_equal(action, fresh.predict(observation)[0])
            np.testing.assert_array_equal(action, policy.predict(observation)[0])
            assert np.array_equal(action, linear_policy().predict(observation)[0]) == (step == 0)
            observation, *_ = env.step(action)
            policy = pickle.loads(pickle.dumps(policy))
    with pytest.raises(InputError, match="2 entries for 1 observations"):
        policy.predict(observation, episode_start=[True, False])


def test_the_saved_network_takes_inputs_as_they_are_and_acts_as_the_trained_one(tmp_path):
    few = {"environments": 16, "rollout": 8, "width": 16, "learning_rate": 0.02, "report_episodes": 4}
    run = plan_run("obstacle_field", algo="ppo-robust", steps=640, options={"horizon": 6}, parameters=few)
    training = Training(run, tmp_path)
    list(training.proceed())
    learner = training.learners["car_0"]
    inputs = SelfPlay(World(FIELD, 50), 0, 0.0, extras=EXTRAS).gather([wandering], 2)[0].features[2]
    standardised = learner._standardise(inputs)
    assert np.abs(standardised - inputs).max() > 1
    with torch.no_grad():
        expected = learner.model.policy._predict(torch.from_numpy(standardised), deterministic=True)
    np.testing.assert_allclose(load_policy(tmp_path, FIELD).network.mean(inputs), expected, atol=1e-4)


def test_a_warm_start_acts_as_its_source_until_the_critic_has_caught_up(tmp_path):
    few = {"environments": 16, "rollout": 8, "report_episodes": 4, "start": "ppo"}
    with pytest.raises(InputError, match="give --param width=128 --param depth=2"):
        Training(plan_run("obstacle_field", algo="ppo-robust", parameters=few), tmp_path)
    run = plan_run("obstacle_field", algo="ppo-robust", steps=2000, parameters=few | {"width": 128})
    training, source = Training(run, tmp_path), load_policy("ppo", FIELD).network
    inputs = SelfPlay(World(FIELD, 50), 0, 0.0, extras=EXTRAS).gather([wandering], 2)[0].features[2]
    changes = [
        np.abs(training.learners["car_0"].actor.mean(inputs) - source.mean(inputs[:, :20])).max()
        for _ in training.proceed()
    ]
    assert max(changes[:11]) < 1e-4 < 0.01 < changes[-1]


def test_each_disturbance_of_a_mix_gets_its_share_of_the_copies(tmp_path):
    mix = ["delay", "strong", "none", "strong"]
    run = plan_run("obstacle_field", disturbance=mix, parameters={"environments": 8})
    arena = Training(run, tmp_path).make_arena()
    assert {str(world.disturbance): world.count for world in arena} == {
        "delay:steps=1": 2,
        "strong": 4,
        "none": 2,
    }
    assert str(run.main_disturbance) == "strong"
    assert run.command.count("--disturbance") == 4
    with pytest.raises(InputError, match="4 disturbances and 3 copies"):
        plan_run("obstacle_field", disturbance=mix, parameters={"environments": 3})


def test_staggered_copies_are_at_every_step_of_an_episode():
    world = World(ra_envs.load_scenario("obstacle_field", horizon=4), 8)
    SelfPlay(world, 0, 0.0).stagger([wandering])
    assert np.bincount(world.steps).tolist() == [2, 2, 2, 2]


def test_teammates_share_the_bonus_for_reaching():
    scenario = ra_envs.load_scenario("intersection")
    team = [load_policy("ppo", scenario, agent).network for agent in scenario.game.agents]
    explorers = [lambda features, noise, network=network: network.act(features) for network in team]
    selfish, sharing = (
        SelfPlay(World(scenario, 1), 0, 0.0, teamwork=t).gather(explorers, 59) for t in (0, 0.5)
    )
    arrivals = [rollout.reached[:, 0].argmax() - 1 for rollout in selfish]
    gained = (sharing[0].rewards - selfish[0].rewards)[:, 0]
    assert np.flatnonzero(gained).tolist() == sorted(arrivals[1:])
    assert gained.sum() == pytest.approx(2 * 0.5 * 3)


def test_opponents_take_the_adversarys_place_and_it_learns_only_from_its_own_copies():
    world = World(ra_envs.load_scenario("defensive_driving"), 16)
    earlier = Network((np.zeros((28, 2), np.float32),), (np.float32([0, 0.25]),), "clip")
    attacks = np.full((40, 3, 6), np.float32(-0.5))
    play = SelfPlay(world, 0, 0.0, hold=0.0)
    play.opponents[1] = draw_opponents(world, 1, [earlier], attacks, np.random.default_rng(0))
    ego, adversary = play.gather([lambda features, noise: 0 * noise, lambda features, noise: [0, -1]], 1)
    throttles = world.controls[:, 3] / 6
    np.testing.assert_allclose(throttles[[0, 1, 2, 3, *range(12, 16)]], [0.25] * 2 + [-0.5] * 2 + [-1] * 4)
    assert len(set(throttles[4:12])) == 8  # each scripted attacker has drawn its own
    assert ego.moving.all()
    assert adversary.moving[0].tolist() == [False] * 12 + [True] * 4


def test_the_solvers_attacks_head_for_an_ego_that_drives_straight_on():
    world = World(ra_envs.load_scenario("defensive_driving"), 2)
    idle = [
        Network((np.zeros((28, size), np.float32),), (np.zeros(size, np.float32),), "clip") for size in (4, 2)
    ]
    attacks = solver_attacks(world, idle, 0)
    assert not attacks[10:].any()
    assert (world.states[:, 5] + 4 * np.cos(world.states[:, 7]) > 4.5).all()  # its front began below 4.05


@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize("action", [[1, -1, -1, 1], [-1, 1, 1, -1]])
def test_guards_take_both_cars_close_to_their_bounds_and_not_past_them(delay, action):
    game = ra_envs.make_game("defensive_driving")
    weights = np.zeros((28, 4), np.float32)
    network = Network((weights,), (np.float32(action),), "clip", guards=make_guards(game, "ego_0"))
    values, sent = np.array([0.0, 5.0, 0.0, 7.0]), [np.zeros(4)] * delay  # steering and speed of each car
    names, features = feature_names(game, "ego_0"), np.zeros(28, np.float32)
    read = [names.index(car + name) for car in ("", "oncoming_0.") for name in ("steering", "speed")]
    low, high = np.array([[-np.pi / 6, 0] * 2, [np.pi / 6, 25] * 2])
    for _ in range(60):
        features[read] = values / [0.5, 10, 0.5, 10]
        sent.append(network.act(features))
        values += 0.1 * sent.pop(0) * [1, 6, 1, 6]
        assert ((low < values) & (values < high)).all()
    assert (np.abs(values - np.where(np.array(action) > 0, high, low)) < [0.04, 0.2] * 2).all()


def test_guards_act_in_training_and_are_saved_with_the_policy(tmp_path):
    few = {"environments": 16, "rollout": 8, "width": 8, "report_episodes": 4, "guarded": True}
    run = plan_run("obstacle_field", algo="ppo-robust", steps=128, options={"horizon": 6}, parameters=few)
    list(Training(run, tmp_path).proceed())
    guards = load_policy(tmp_path, FIELD).network.guards
    assert guards == make_guards(FIELD.game, "car_0")
    for given, causes in (([], 20), ([guards], 0)):
        world = World(FIELD, 20)
        play = SelfPlay(world, 0, 0.0, guards=given)
        world.reset(state=np.tile([900.0, 0, 0, 0, 3], (20, 1)))
        (rollout,) = play.gather([lambda features, noise: noise - 3], 10)
        assert rollout.fails.any(axis=0).sum() == causes
