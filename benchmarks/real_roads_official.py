"""CommonRoad's own checker and reactive planner, for `benchmarks.real_roads`, which runs this as a script.

It needs a Python of its own, with the packages that docs/commonroad.md lists. Its arguments are a scenario's
XML file and any solutions. It prints one line of JSON: the checker's verdict on each solution, and the
verdict on the reactive planner's own drive with the processor time of each of its cycles.
"""

import contextlib
import json
import logging
import sys
import time
import warnings

import numpy as np
import shapely
import triangle  # noqa: F401 (without it, the checker would reject every solution)
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad.common.solution import CommonRoadSolutionReader
from commonroad_clcs import pycrccosy
from commonroad_dc.feasibility.solution_checker import valid_solution
from commonroad_rp.reactive_planner import ReactivePlanner
from commonroad_rp.utility import config, evaluation, general
from commonroad_rp.utility import utils_coordinate_system as frames

HORIZON = 2.0  # s, as in the planner's own example; its default of 60 steps is slower
BEFORE, AFTER = 10.0, 50.0  # m added to the ends of its route, past which it cannot sample
DEPTH = 5.0  # m into the goal that it aims for


def is_accepted(scenario, problems, solution):
    try:
        return bool(valid_solution(scenario, problems, solution)[0])
    except Exception:  # how the checker reports most faults
        return False


def forgive_samples_off_the_route():
    """Have such a sample dropped, as the planner intends; its coordinate library raises instead."""
    convert = frames.CoordinateSystem.convert_to_cartesian_coords

    def forgiving(*arguments):
        with contextlib.suppress(
            pycrccosy.CurvilinearProjectionDomainLateralError,
            pycrccosy.CurvilinearProjectionDomainLongitudinalError,
        ):
            return convert(*arguments)

    frames.CoordinateSystem.convert_to_cartesian_coords = forgiving


def lengthened(route):
    """Continue a route straight on at both ends."""
    for metres in (BEFORE, AFTER):
        route = route[::-1]
        direction = (route[-1] - route[-5]) / np.linalg.norm(route[-1] - route[-5])
        route = np.vstack([route, route[-1] + np.outer(np.arange(0.5, metres, 0.5), direction)])
    return route


def timely_speed(planner, route, problem):
    """Give the speed that is in the goal halfway through its time, or None to leave it to the planner."""
    goal, now = problem.goal.state_list[0], planner.x_0
    if not goal.has_value("position") or goal.time_step.start == 0:
        return None
    line, shapes = shapely.LineString(route), getattr(goal.position, "shapes", [goal.position])
    place = shapely.union_all([shape.shapely_object for shape in shapes])
    crossed = shapely.points(shapely.get_coordinates(line & place or place.centroid))
    centre = line.project(shapely.Point(now.position)) + planner.vehicle_params.wb_rear_axle
    metres = shapely.line_locate_point(line, crossed) - centre
    depth = min(DEPTH, np.ptp(metres) / 2)
    seconds = max(planner.dt * ((goal.time_step.start + goal.time_step.end) / 2 - now.time_step), 0.5)
    least, most = (metres.min() + depth) / seconds, (metres.max() - depth) / seconds
    return max(float(np.clip(general.retrieve_desired_velocity_from_pp(problem), least, most)), 0.1)


def drive(scenario, problem, seconds):
    """Return the solution of the reactive planner in closed loop. Each cycle adds its time to `seconds`."""
    planning = config.PlanningConfiguration(
        dt=scenario.dt, time_steps_computation=max(round(HORIZON / scenario.dt), 11)
    )
    settings = config.ReactivePlannerConfiguration(planning=planning)
    settings.debug.multiproc = False
    settings.update(scenario, problem)
    planner = ReactivePlanner(settings)
    route = frames.create_initial_ref_path(scenario.lanelet_network, problem)
    frame = frames.create_coordinate_system(lengthened(route))
    planner.set_reference_path(coordinate_system=frame)
    driven, coming = [planner.x_0], []
    last = max(goal.time_step.end for goal in problem.goal.state_list)
    while planner.x_0.time_step < last and not (len(driven) > 1 and planner.goal_reached()):
        if not coming:
            speed = timely_speed(planner, route, problem)
            planner.set_desired_velocity(speed, current_speed=planner.x_0.velocity)
            began = time.process_time()
            if not (found := planner.plan()):
                break
            seconds.append(time.process_time() - began)
            coming = list(zip(found[0].state_list, *found[1:3], strict=False))
            coming = coming[1 : 1 + planning.replanning_frequency]
        state, *on_route = coming.pop(0)
        driven.append(state)
        planner.reset(None, state, tuple(on_route), planner.collision_checker, frame)
    trajectory = evaluation.create_full_solution_trajectory(settings, driven)
    return evaluation.create_planning_problem_solution(settings, trajectory, scenario, problem)


def main(path, *solutions):
    scenario, problems = CommonRoadFileReader(path).open()
    accepted = [is_accepted(scenario, problems, CommonRoadSolutionReader.open(each)) for each in solutions]
    peer = {"accepted": False, "seconds": [], "error": ""}
    forgive_samples_off_the_route()
    try:
        solution = drive(scenario, next(iter(problems.planning_problem_dict.values())), peer["seconds"])
        peer["accepted"] = is_accepted(scenario, problems, solution)
    except Exception as error:  # such as where it finds no route; the cycles until then still count
        peer["error"] = type(error).__name__
    print(json.dumps({"accepted": accepted, "peer": peer}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    main(*sys.argv[1:])
