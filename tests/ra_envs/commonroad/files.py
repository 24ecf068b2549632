"""Small CommonRoad scenarios, written through commonroad-io."""

import math

import numpy as np
from commonroad.common.util import AngleInterval, Interval
from commonroad.common.writer.file_writer_interface import OverwriteExistingFile
from commonroad.common.writer.file_writer_xml import XMLFileWriter
from commonroad.geometry.shape import Rectangle
from commonroad.planning.goal import GoalRegion
from commonroad.planning.planning_problem import PlanningProblem, PlanningProblemSet
from commonroad.prediction.prediction import TrajectoryPrediction
from commonroad.scenario.lanelet import Lanelet, LaneletType
from commonroad.scenario.obstacle import DynamicObstacle, ObstacleType, StaticObstacle
from commonroad.scenario.scenario import Location, Scenario, ScenarioID, Tag
from commonroad.scenario.state import CustomState, InitialState
from commonroad.scenario.trajectory import Trajectory

WIDTH = 3.5


def lanelet(number, centre, **links):
    centre = np.array(centre, float)
    along = np.gradient(centre, axis=0)
    left = WIDTH / 2 * along[:, ::-1] * [-1, 1] / np.hypot(*along.T)[:, None]
    return Lanelet(centre + left, centre, centre - left, number, lanelet_type={LaneletType.URBAN}, **links)


def two_lanes(length=120, gap=0.0, shift=(0, 0)):
    """Lanelet 1 runs east along y = 0, with lanelet 2 to its left."""
    line = np.array([(-10, 0), (length, 0)], float) + shift
    return [
        lanelet(1, line, adjacent_left=2, adjacent_left_same_direction=True),
        lanelet(2, line + np.array([0, WIDTH + gap]), adjacent_right=1, adjacent_right_same_direction=True),
    ]


def fork():
    """Lanelet 1 leads east to x = 15, into 2, which goes straight on, and 3, which turns north into 4."""
    angles = np.linspace(0, math.pi / 2, 20)
    bend = np.c_[15 + 15 * np.sin(angles), 15 - 15 * np.cos(angles)]
    return [
        lanelet(1, [(-10, 0), (15, 0)], successor=[2, 3]),
        lanelet(2, [(15, 0), (90, 0)], predecessor=[1]),
        lanelet(3, [(14.99, 0), *bend, (30, 15.01)], predecessor=[1], successor=[4]),
        lanelet(4, [(30, 15), (30, 60)], predecessor=[3]),
    ]


def state(x=0.0, y=0.0, speed=0.0, heading=0.0, step=0):
    return InitialState(step, np.array([x, y], float), heading, speed, 0.0, yaw_rate=0.0, slip_angle=0.0)


def car(number, x, y, speed, steps=range(41), dt=0.1, shape=None):
    """A recorded car that drives east from (x, y)."""
    shape = shape or Rectangle(4.0, 1.8)
    states = [
        CustomState(time_step=t, position=np.array([x + speed * dt * i, y]), orientation=0.0, velocity=speed)
        for i, t in enumerate(steps)
    ]
    prediction = TrajectoryPrediction(Trajectory(steps[1], states[1:]), shape)
    return DynamicObstacle(number, ObstacleType.CAR, shape, state(x, y, speed, step=steps[0]), prediction)


def parked(number, x, y, shape=None):
    return StaticObstacle(number, ObstacleType.PARKED_VEHICLE, shape or Rectangle(4.0, 1.8), state(x, y))


def box(x, y, length=8.0, width=3.0):
    return Rectangle(length, width, np.array([x, y], float))


def goal(first, last, position=None, heading=None, speed=None):
    fields = {
        "position": position,
        "orientation": heading and AngleInterval(*heading),
        "velocity": speed and Interval(*speed),
    }
    return CustomState(time_step=Interval(first, last), **{k: v for k, v in fields.items() if v is not None})


def problem(*goals, number=900, start=None, lanelets=None):
    return PlanningProblem(number, start or state(speed=10.0), GoalRegion(list(goals), lanelets))


def write(path, *problems, lanelets=None, things=(), lights=(), dt=0.1):
    """Write a scenario, by default of two lanes with a goal 30 m ahead, and return its path."""
    scenario = Scenario(dt, ScenarioID.from_benchmark_id("ZAM_Test-1_1_T-1", "2020a"))
    scenario.add_objects([*(lanelets or two_lanes()), *things])
    for light in lights:
        scenario.add_objects(light, {1})
    problem_set = PlanningProblemSet(list(problems) or [problem(goal(20, 30, box(30, 0)))])
    writer = XMLFileWriter(scenario, problem_set, "tests", "", "", {Tag.URBAN}, Location())
    writer.write_to_file(str(path), OverwriteExistingFile.ALWAYS)
    return path
