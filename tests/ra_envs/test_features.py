"""The learners' features against plain geometry. The shipped policies depend on every value."""

import math

import numpy as np
import pytest

from ra_envs import load_scenario, parallel_env, parse_scenario
from ra_envs.simulation.world import World
from ra_solvers import Box, Disk, During, Game, Inside, Near, Pedestrian, Player

COUNT = 139  # more than one block, and no whole number of tiles


def nearness(gap):
    return 1 - gap / (4 + abs(gap))


def in_frame(vector, heading):
    turned = complex(*vector) * np.exp(-1j * heading)
    return [turned.real, turned.imag]


def toward(car, center, radius):
    """Return the direction of a disk in the car's frame, and the gap to its edge."""
    distance = math.dist(car[:2], center)
    return in_frame((center - car[:2]) / distance, car[2]), distance - radius


def own(car, steps_left, wait=0):
    return [math.cos(car[2]), math.sin(car[2]), car[4] / 10, car[3] / 0.5, 0, steps_left / 50, wait]


def played(name, steps=3):
    world, random = World(load_scenario(name), COUNT), np.random.default_rng(0)
    world.reset(0, horizon=40)
    for _ in range(steps):
        world.step(random.uniform(-0.5, 0.5, world.actions.shape))
    return world


def test_a_car_sees_the_target_and_the_three_nearest_obstacles():
    world = played("obstacle_field")
    for car, observation in zip(world.states, world.observations[0], strict=True):
        direction, gap = toward(car, (6, 40), 2)
        expected = [*own(car, 37), *direction, gap / 20, nearness(gap)]
        seen = [toward(car, disk.center, disk.radius + 1.36) for disk in world.scenario.scenery.obstacles]
        for direction, gap in sorted(seen, key=lambda hazard: hazard[1])[:3]:
            expected += [*direction, nearness(gap)]
        assert observation[: len(world.feature_names("car_0"))] == pytest.approx(expected, abs=1e-6)


def test_the_ego_sees_its_road_the_hand_over_and_the_other_car():
    world = played("defensive_driving")
    for state, observation in zip(world.states, world.observations[0], strict=True):
        ego, other = state[:5], state[5:]
        xs = ego[0] + np.array([0, 2, 4]) * math.cos(ego[2])
        expected = [
            *own(ego, 37, wait=0.7),
            *(*in_frame((0, 1), ego[2]), (30 - ego[1]) / 20, nearness(30 - ego[1])),
            *(*in_frame((1, 0), ego[2]), nearness(8.4 - xs.max())),
            *(*in_frame((-1, 0), ego[2]), nearness(xs.min() - 3)),
            *(0, 0, 0),
            *in_frame((other[:2] - ego[:2]) / 20, ego[2]),
            *(math.cos(other[2] - ego[2]), math.sin(other[2] - ego[2]), other[4] / 10, other[3] / 0.5, 0, 0),
        ]
        assert observation[: len(world.feature_names("ego_0"))] == pytest.approx(expected, abs=1e-6)


def test_hazards_move_and_come_and_go():
    failure = Near("walker", Disk((0, 9), 1, velocity=(30, -50))) | During(
        Near("walker", Box(x=(-3, -2))), 0, 0
    )
    walker = Player("walker", Pedestrian(), target=Inside("walker", Disk((900, 0), 1)), failure=failure)
    world = World(load_scenario(Game([walker]), start=[0, 0], horizon=5))
    world.reset(0)
    assert world.observations[0, 0, 9] == 10  # the target's distance, at its bound
    assert world.observations[0, 0, 11:17] == pytest.approx([-1, 0, nearness(2), 0, 1, nearness(8)])
    world.step([[0, 0]])
    assert world.observations[0, 0, 11:17] == pytest.approx([0.6, 0.8, nearness(4), 0, 0, 0])


def test_a_learner_sees_the_road_and_all_that_its_target_asks_for():
    scenario = parse_scenario("""
        horizon = 50
        roads.street = { centerline = [[0, 0], [0, 100]], width = 6 }
        [agents.car_0]
        rectangle = { length = 5, width = 2 }
        keep_in = "street"
        target = { center = [1, 62], radius = 2, theta = ["80 deg", "160 deg"], v = [0, 1], steps = [20, 40] }
        start = { px = 1, py = 20, theta = "90 deg", v = 6 }
    """)
    env = parallel_env(scenario)
    seen = dict(zip(env.feature_names("car_0"), env.reset(seed=0)[0]["car_0"], strict=False))
    expected = {
        "hazard_0": {"ahead": 0, "left": -1, "nearness": nearness(1)},
        "arrival": {
            "ahead": 1,
            "left": 0,
            "distance": 2,
            "cos": math.sqrt(3) / 2,
            "sin": 0.5,
            "speed": -0.5,
            "opens": 0.4,
            "closes": 0.8,
        },
        "route": {"offset": -0.25, "cos": 1, "sin": 0, "ahead": 1, "left": 1 / 8, "distance": 41 / 20},
    }
    for group, values in expected.items():
        assert {name: seen[f"{group}.{name}"] for name in values} == pytest.approx(values, abs=1e-5)
