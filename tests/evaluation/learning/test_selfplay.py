"""What the learners are fed, against the PettingZoo environment."""

import numpy as np
import pytest

import ra_envs
from evaluation.learning import load_policy
from evaluation.learning.learner import forgive
from evaluation.learning.sac import Memory
from evaluation.learning.selfplay import SelfPlay, assess
from ra_envs.simulation.world import World


def wander(scenario, count, steps, retry=0.0):
    world = World(ra_envs.load_scenario(scenario), count)
    explorers = [lambda features, noise: 0.7 * noise] * len(world.game.agents)
    return SelfPlay(world, 7, retry, hold=0.0).gather(explorers, steps)


@pytest.mark.parametrize("scenario", ra_envs.SCENARIOS)
def test_a_rollout_holds_what_the_environment_gives(scenario):
    env = ra_envs.parallel_env(scenario)
    rollouts = dict(zip(env.possible_agents, wander(scenario, 4, 101), strict=True))
    for w in range(4):
        (observations, infos), t = env.reset(seed=7 + w), 0
        while env.agents:
            assert [agent for agent, rollout in rollouts.items() if rollout.moving[t, w]] == env.agents
            for agent in env.agents:
                features = rollouts[agent].features[t, w]
                np.testing.assert_array_equal(features, observations[agent][: len(features)])
                assert rollouts[agent].reached[t, w] == infos[agent]["reached"]
                assert rollouts[agent].in_control[t, w] == (agent != "oncoming_0" or t < 10)
            actions = {agent: rollouts[agent].actions[t, w] for agent in env.agents}
            observations, rewards, terminated, truncated, infos = env.step(actions)
            for agent in actions:
                rollout, info = rollouts[agent], infos[agent]
                counts = agent != "oncoming_0" or not rollout.reached[t, w]
                found = [rollout.rewards[t, w], rollout.target[t, w], rollout.failure[t, w]]
                assert found == pytest.approx(
                    [counts * rewards[agent], info["target_margin"], info["failure_margin"]]
                )
                assert rollout.fails[t, w] == (counts and terminated[agent])
                assert rollout.last[t, w] == (terminated[agent] or truncated[agent])
            t += 1
        assert all(rollout.moving[t, w] for rollout in rollouts.values())


@pytest.mark.parametrize(("retry", "share"), [(0.0, 0.0), (0.7, 0.7)])
def test_a_lost_start_is_played_again(retry, share):
    (rollout,) = wander("obstacle_field", 400, 101, retry)
    end, worlds = rollout.last.argmax(axis=0), np.arange(400)
    again = (rollout.features[end + 1, worlds] == rollout.features[0]).all(axis=1)
    assert again[rollout.fails[end, worlds]].mean() == pytest.approx(share, abs=0.07)


@pytest.mark.parametrize(("throttle", "strength"), [(0.0, 0.85), (0.1, 1.0)])
def test_an_adversary_is_weakened_only_where_the_team_loses(throttle, strength):
    starts = {"agents.ego_0.start.v": 6, "agents.ego_0.start.py": 5, "agents.oncoming_0.start.v": 6}
    world = World(ra_envs.load_scenario("defensive_driving", **starts), 3)
    play = SelfPlay(world, 0, 0.0, hold=0.0)
    ego, adversary = (lambda features, noise: [0, throttle, 0, 0]), (lambda features, noise: [0, 0.5])
    play.gather([ego, adversary], 41)  # 25 m in 4 s takes more than 6 m/s
    np.testing.assert_allclose(world.controls, [[0, 6 * throttle, 0, 3 * strength]] * 3, atol=1e-6)


def test_some_of_an_adversarys_controls_are_held_and_none_of_the_teams():
    world = World(ra_envs.load_scenario("defensive_driving"), 1000)
    play, idle = SelfPlay(world, 0, 0.0), [lambda features, noise: 0 * noise] * 2
    play.gather(idle, 1)
    first = world.controls.copy()
    play.gather(idle, 1)
    np.testing.assert_array_equal(first, world.controls)
    assert (first != 0).mean(axis=0) == pytest.approx([0, 0, 0.35, 0.35], abs=0.04)
    assert (first[:, 3].min(), first[:, 3].max()) == (-6, 6)


def test_an_adversary_is_not_penalised_for_what_follows_its_hit():
    world = World(ra_envs.load_scenario("defensive_driving", t_react=39), 50)  # the ego leaves the road
    ego, adversary = (lambda features, noise: [-0.5, 0, 0, 0]), (lambda features, noise: [-0.02, 1])
    rollout = SelfPlay(world, 0, 0.0, hold=0.0).gather([ego, adversary], 39)[1]
    after_hit = rollout.reached & rollout.moving
    assert (rollout.failure[after_hit] > 0).sum() > 5
    assert not rollout.rewards[after_hit].any()
    assert not rollout.fails[after_hit].any()


def test_failing_is_forgiven_less_after_reaching():
    (rollout,) = wander("obstacle_field", 400, 60)
    waived = forgive(rollout, 1.0).rewards - rollout.rewards
    assert waived[rollout.fails & ~rollout.reached] == pytest.approx(5)
    assert waived[rollout.fails & rollout.reached].mean() == pytest.approx(2.5)
    assert not waived[~rollout.fails].any()


def test_the_memory_keeps_the_newest_steps_of_an_agent_that_was_moving():
    rollout = wander("intersection", 3, 60)[0]
    assert 25 < rollout.moving.sum() < rollout.moving.size
    memory = Memory(25, rollout.features.shape[-1], 2)
    memory.extend(rollout, 0.9, 1)
    newest = {rollout.actions[t, w].tobytes(): (t, w) for t, w in np.argwhere(rollout.moving)[-25:]}
    for before, action, after, _, reward, discount in zip(*memory.sample(100), strict=True):
        t, w = newest[action.numpy().tobytes()]
        np.testing.assert_array_equal([before, after], rollout.features[t : t + 2, w])
        assert (reward, discount) == (rollout.rewards[t, w], 0 if rollout.last[t, w] else 0.9)


@pytest.mark.parametrize("scenario", ["obstacle_field", "intersection"])
def test_reported_rates_are_those_of_the_same_episodes_played_singly(scenario):
    env = ra_envs.parallel_env(scenario, disturbance="strong")
    team = {agent: load_policy("ppo", env, agent) for agent in env.possible_agents}
    ends = []
    for seed in range(40):
        observations, final = env.reset(seed=seed)
        while env.agents:
            observations, *_, infos = env.step({a: team[a].predict(observations[a])[0] for a in env.agents})
            final |= infos
        ends.append([[final[agent]["reached"], final[agent]["is_success"]] for agent in team])
    world = World(env.scenario, 40, disturbance="strong")
    each, together = assess(world, [policy.network for policy in team.values()], 0)
    assert 0 < np.mean(ends) < 1
    np.testing.assert_allclose([[r.reached, r.safe] for r in each.values()], np.mean(ends, axis=0))
    if len(team) > 1:
        np.testing.assert_allclose([together.reached, together.safe], np.all(ends, axis=1).mean(axis=0))
