import numpy as np
import pytest

import ra_envs.drivers
from ra_envs.simulation.world import World
from ra_solvers import InputError
from ra_solvers.policies import registry


def play(name, count, steps, seed=0, **options):
    """Play an attacker against a coasting ego, and return the worlds and the attacker's actions."""
    scenario = ra_envs.load_scenario("defensive_driving", handover=False, **options)
    world, attacker = World(scenario, count), registry.build(name, scenario, "oncoming_0", seed=seed)
    world.reset(0)
    actions = []
    for _ in range(steps):
        actions.append(attacker.predict(world.observations[1])[0])
        world.step(np.hstack([np.zeros((count, 2)), actions[-1]]))
    return world, np.array(actions)


def test_the_swerve_steers_toward_the_ego_for_five_steps_at_full_throttle():
    _, actions = play("swerve", 3, 8)
    assert np.array_equal(actions[:, 0], [[0.5, 1.0]] * 5 + [[0.0, 1.0]] * 3)
    _, mirrored = play("swerve", 1, 5, **{"agents.ego_0.start.px": 3.1})
    assert (mirrored[:, 0, 0] == -0.5).all()


def test_the_chaser_stays_on_the_road_and_hits_an_ego_that_keeps_its_lane():
    world, _ = play("lane-chaser", 200, 40)
    assert (world.outcomes["failed_at"][1] < 0).all()
    assert world.outcomes["reached"][1].all()


@pytest.mark.parametrize("name", ["random-swerve", "lane-chaser"])
def test_each_episode_draws_its_own_attack_from_the_seed(name):
    first, again, other = (play(name, 20, 6, seed)[1] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    assert len(np.unique(first[0, :, 1])) == 20
    assert np.array_equal(first[0, :, 1], first[-1, :, 1])


def test_an_attacker_must_be_an_adversary():
    with pytest.raises(InputError, match="ego_0 of defensive_driving is none"):
        registry.build("swerve", ra_envs.make_game("defensive_driving"), "ego_0")
