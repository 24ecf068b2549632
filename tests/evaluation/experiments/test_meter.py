"""The measures beside the verdict, on episodes that can be worked out by hand."""

import math

import pytest

import ra_envs
from evaluation import compare
from ra_solvers import InputError

pytestmark = pytest.mark.usefixtures("home", "no_figures")

UP = math.pi / 2


def play(scenario, starts, policy="mine:coast", **settings):
    names = ra_envs.make_game(scenario).state_names
    with open("starts.csv", "w") as file:  # noqa: PTH123
        file.writelines(",".join(map(str, row)) + "\n" for row in (names, *starts))
    return compare(scenario, policy, starts="starts.csv", **settings)


def test_peaks_of_a_circle_and_of_a_sudden_throttle(home, rows_of):
    (home / "kick.py").write_text("def act(observation):\n    return [0, 0.5 * (observation[-4] >= 3)]\n")
    settings = {"options": {"horizon": 6}, "disturbances": ["none", "wheelbase:factor=2"]}
    circle = rows_of(play("obstacle_field", [[-40, 0, 0, -0.2, 10]], **settings).folder)
    lateral = 10**2 * math.tan(0.2) / ra_envs.make_game("obstacle_field").players[0].model.wheelbase
    assert [float(row["peak_lateral_acceleration"]) for row in circle] == pytest.approx(
        [lateral, lateral / 2], 1e-5
    )
    assert float(circle[0]["peak_jerk"]) == 0
    team = play("obstacle_field", [[-40, 0, 0, 0, 10]], "kick.py:act", **settings).summary["results"][0][
        "team"
    ]
    assert (team["peak_lateral_acceleration"]["max"], team["peak_jerk"]["max"]) == (0, pytest.approx(3 / 0.1))
    settings["options"]["agents.car_0.grip"] = 2
    gripping = play("obstacle_field", [[-40, 0, 0, 0, 10]], "kick.py:act", **settings)
    assert float(rows_of(gripping.folder)[0]["peak_jerk"]) == pytest.approx(2 / 0.1, 1e-3)


def test_a_push_that_is_itself_the_failure_is_left_out_of_the_further_rate(rows_of):
    # An obstacle of radius 4.5 is at (9, 25), and the car's disk has radius 1.36. All are pushed 1 m east.
    starts = [
        [2.6, 25, UP, 0, 0],  # into the obstacle
        [9, 25 - 5.86 - 0.5, UP, 0, 4],  # would have hit it at that step anyway
        [9, 15, UP, 0, 10],  # hits it later
        [5, 40, UP, 0, 0],  # stays in the target
    ]
    results = play("obstacle_field", starts, disturbances=["push:step=2,direction=0", "none"])
    rows = rows_of(results.folder)
    assert [row["pushed_into_failure"] for row in rows] == ["1", "0", "0", "0", "", "", "", ""]
    assert [row["failure_time"] for row in rows[:2]] == ["0.2", "0.2"]
    pushed, calm = (
        result["team"]["safe_unless_pushed_into_failure"] for result in results.summary["results"]
    )
    assert (pushed["hits"], pushed["total"], calm) == (1, 3, None)


def test_an_ego_that_the_papers_rule_stops_must_still_drive_on_safely(home, rows_of):
    (home / "both.py").write_text("def coast(observation):\n    return [0, 0, 0, 0]\n")

    def leaving(y):
        return [3.3, y, -UP - 0.05, 0, 4]  # the oncoming car, which drifts off the road within a second

    starts = [
        [7.5, 0, UP, 0, 5, *leaving(35)],  # the ego goes straight on
        [7.5, 0, UP - 0.05, 0, 5, *leaving(35)],  # it leaves the road itself, later
        [3.6, 10, UP, 0, 5, *leaving(35)],  # it runs into the other car, where that has stopped
        [8.3, 0, UP - 0.02, 0, 20, *leaving(60)],  # it leaves the road first
    ]
    results = play("defensive_driving", starts, "mine:coast,ego_0=both.py:coast", options={"t_react": 0})
    rows = rows_of(results.folder)[::2]
    assert [row["cause"] for row in rows] == ["oncoming_0 off road"] * 3 + ["off road"]
    assert [(row["own_safety"], row["own_cause"]) for row in rows] == [
        ("1", ""),
        ("0", "off road"),
        ("0", "collision"),
        ("0", "off road"),
    ]
    team = results.summary["results"][0]["team"]
    assert (team["safe_after_target"]["hits"], team["own_safety"]["hits"]) == (0, 1)


def test_clearance_from_a_moving_obstacle_uses_the_scenarios_own_step(home, rows_of):
    text = ra_envs.load_scenario("obstacle_field").text.replace(
        "radius = 4.5", "radius = 4.5, velocity = [0, -2]"
    )
    (home / "moving.toml").write_text(text)
    (row,) = rows_of(play("moving.toml", [[9, 0, 0, 0, 0]], options={"dt": 0.5, "horizon": 4}).folder)
    assert float(row["least_clearance"]) == pytest.approx(25 - 2 * 2 - 4.5 - 1.36)


def test_a_sweep_sets_the_size_of_a_disturbance_or_adds_it():
    def swept(disturbances, sweep):
        summary = compare(
            "obstacle_field", "random", disturbances=disturbances, sweep=sweep, episodes=1
        ).summary
        return [result["disturbance"] for result in summary["results"]]

    assert swept("mild+push:step=5", {"push.distance": [0, 2]}) == [
        f"mild+push:distance={d},step=5" for d in (0, 2)
    ]
    assert swept(None, {"noise.scale": [1, 3], "delay.steps": [2]}) == [
        "mild+delay:steps=2",
        "strong+delay:steps=2",
    ]
    with pytest.raises(InputError, match="Did you mean 'distance'"):
        swept(None, {"push.distanse": [1]})
