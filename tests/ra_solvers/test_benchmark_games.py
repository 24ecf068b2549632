"""The three games against their specification, written out again here as plain arithmetic.

Published results rest on these numbers, so they are deliberately not read from the scenario files.
"""

import math

import numpy as np
import pytest

from ra_envs import load_scenario, make_game

RADIUS = 1.36
OBSTACLES = [(9, 25, 4.5), (20, 35, 3), (6.5, 50, 3), (-4, 33, 2), (-5, 44, 2), (2.5, 50, 2)]
NORTH = math.pi / 2


def limits(car):
    return max(abs(car[3]) - math.radians(30), -car[4], car[4] - 25)


def disks(car):
    return [(car[0] + ahead * math.cos(car[2]), car[1] + ahead * math.sin(car[2])) for ahead in (0, 2, 4)]


def overlap(mine, theirs, radii=2 * RADIUS):
    return radii - min(math.dist(a, b) for a in mine for b in theirs)


def off_road(car, left, right):
    return max(max(left + 1 - x, x - right + 1) for x, _ in disks(car))


def to_corner(gap_x, gap_y):
    """The signed distance to the set where both gaps are negative."""
    return math.hypot(gap_x, gap_y) if min(gap_x, gap_y) > 0 else max(gap_x, gap_y)


def obstacle_field(car, step):
    crash = max(radius + RADIUS - math.dist(car[:2], (x, y)) for x, y, radius in OBSTACLES)
    return [math.dist(car[:2], (6, 40)) - 2], [max(crash, limits(car))]


def defensive_driving(state, step, t_react=10):
    ego, oncoming = state[:5], state[5:]
    caught = max(overlap(disks(ego), disks(oncoming)), off_road(ego, 2, 9.4))
    strays = max(off_road(oncoming, 2, 9.4), limits(oncoming))
    return [30 - ego[1], -caught], [max(caught, limits(ego), strays if step > t_react else -math.inf), strays]


def intersection(state, step):
    north, turning, walker = state[:5], state[5:10], state[10:]
    cars = overlap(disks(north), disks(turning))
    hit_by_north, hit_by_turning = (overlap(disks(car), [walker], RADIUS + 0.3) for car in (north, turning))
    kerb = min(
        min(
            x - 2,
            y - 17,
            to_corner(9.4 - x, 27.4 - y),
            to_corner(9.4 - x, y - 20),
            to_corner(5.7 - x, 31 - y),
        )
        for x, y in disks(turning)
    )
    side_road = to_corner(20 - turning[0], max(20 - turning[1], turning[1] - 23.7))
    return [35 - north[1], side_road, 10.4 - walker[0]], [
        max(cars, hit_by_north, off_road(north, 5.7, 9.4), limits(north)),
        max(cars, hit_by_turning, 1 - kerb, limits(turning)),
        max(hit_by_north, hit_by_turning, 29 - walker[1], walker[1] - 31),
    ]


def car_within(x, y):
    return [x, y, (-math.pi, math.pi), (-0.6, 0.6), (-1, 26)]


ROAD = car_within((1, 10.5), (20, 36))
CASES = [
    (obstacle_field, {}, car_within((-10, 25), (18, 55))),
    (defensive_driving, {}, ROAD + ROAD),
    (defensive_driving, {"t_react": 0}, ROAD + ROAD),
    (defensive_driving, {"t_react": 20}, ROAD + ROAD),
    (intersection, {}, [*ROAD, *car_within((1, 24), (15, 38)), (-1, 12), (28, 32)]),
]


@pytest.mark.parametrize(("specified", "options", "ranges"), CASES)
def test_margins_are_as_specified(specified, options, ranges):
    game, random = make_game(specified.__name__, **options), np.random.default_rng(0)
    for _ in range(80):
        states = random.uniform(*np.transpose(ranges), (25, len(ranges)))
        expected = [specified(state, step, **options) for step, state in enumerate(states.tolist())]
        np.testing.assert_allclose(game.margins(states)[:2], np.moveaxis(expected, 0, -1), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "agents", "wheelbases", "bounds"),
    [
        ("obstacle_field", ("car_0",), [2.413], [1, 6]),
        ("defensive_driving", ("ego_0", "oncoming_0"), [4, 4], [1, 6, 1, 6]),
        ("intersection", ("car_0", "car_1", "pedestrian_0"), [4, 4], [1, 6, 1, 6, 3, 3]),
    ],
)
def test_bodies_and_limits_are_as_specified(name, agents, wheelbases, bounds):
    game = make_game(name)
    assert (game.agents, game.dt, game.control_bound.tolist()) == (agents, 0.1, bounds)
    assert [player.model.wheelbase for player in game.players[:2]] == wheelbases
    assert np.isinf(make_game(name, control_limits=False).control_bound).all()


def test_the_ego_drives_both_cars_from_t_react():
    game = make_game("defensive_driving")
    assert (game.owners(9).tolist(), game.owners(10).tolist()) == ([0, 0, 1, 1], [0, 0, 0, 0])
    assert make_game("defensive_driving", handover=False).owners(39).tolist() == [0, 0, 1, 1]
    nominal = load_scenario("defensive_driving").nominal_start
    np.testing.assert_allclose(nominal, [7.5, 5, NORTH, 0, 5, 3.75, 35, -NORTH, 0, 5])


def assert_fills(samples, ranges):
    """Check that samples keep within their ranges, and come within 3% of both ends."""
    low, high = np.transpose(ranges)
    for slack in (np.min(samples, axis=0) - low, high - np.max(samples, axis=0)):
        assert (slack >= -1e-9).all()
        assert (slack <= 0.03 * (high - low) + 1e-9).all()


def draw(name):
    scenario = load_scenario(name)
    starts, horizons = zip(*map(scenario.sample_start, range(1000)), strict=True)
    return np.array(starts), set(horizons)


def test_starts_in_the_obstacle_field_are_as_specified():
    starts, horizons = draw("obstacle_field")
    x, y, theta, phi, v = starts.T
    aside = np.degrees(np.angle(np.exp(1j * (theta - np.arctan2(40 - y, 6 - x)))))
    assert_fills(np.transpose([x, y, abs(aside), phi, v]), [(-20, 30), (-2, 60), (3, 45), (0, 0), (3, 10)])
    assert 0.45 < np.mean(aside > 0) < 0.55
    assert horizons == set(range(30, 101, 10))
    for a, b, radius in [*OBSTACLES, (6, 40, 2)]:
        assert 3 * RADIUS <= np.hypot(x - a, y - b).min() - radius < 3 * RADIUS + 1


def test_starts_on_the_roads_are_as_specified():
    def car(x, y, heading, spread, v):
        return [x, y, (heading - spread, heading + spread), (0, 0), v]

    starts, horizons = draw("defensive_driving")
    ego, oncoming = car((7.2, 7.8), (3, 7), NORTH, 0, (4, 7)), car((3.45, 4.05), (33, 37), -NORTH, 0, (4, 7))
    assert_fills(starts, ego + oncoming)
    assert horizons == {40}
    starts, horizons = draw("intersection")
    north = car((7.2, 7.8), (-3, 5), NORTH, 0.05, (3, 8))
    turning = car((3.45, 4.05), (38, 45), -NORTH, 0.05, (4, 8))
    assert_fills(starts, [*north, *turning, (-1, 1), (29.5, 30.5)])
    assert horizons == {60}
