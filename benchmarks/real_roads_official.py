"""CommonRoad's own checker and reactive planner, for `benchmarks.real_roads`, which runs this as a script.

It needs a Python of its own, with the packages that docs/commonroad.md lists. Its arguments are a scenario's
XML file, the most planning cycles to time, and any solutions. It prints one line of JSON.
"""

import json
import logging
import sys
import time
import warnings

import triangle  # noqa: F401 (without it, the checker would reject every solution)
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad.common.solution import CommonRoadSolutionReader
from commonroad_dc.feasibility.solution_checker import valid_solution

HORIZON = 2.0  # s, as in the planner's own example; its default of 60 steps is slower


def is_accepted(scenario, problems, path):
    try:
        return bool(valid_solution(scenario, problems, CommonRoadSolutionReader.open(path))[0])
    except Exception:  # how the checker reports most faults
        return False


def planning_cycles(scenario, problems):
    """Run the reactive planner in closed loop, and yield the processor time of each successful cycle."""
    from commonroad_rp.reactive_planner import ReactivePlanner
    from commonroad_rp.utility import config, utils_coordinate_system

    problem = next(iter(problems.planning_problem_dict.values()))
    settings = config.ReactivePlannerConfiguration()
    settings.planning.dt, settings.debug.multiproc = scenario.dt, False
    settings.planning.time_steps_computation = round(HORIZON / scenario.dt)
    settings.planning.planning_horizon = HORIZON
    settings.update(scenario, problem)
    route = utils_coordinate_system.create_initial_ref_path(scenario.lanelet_network, problem)
    frame = utils_coordinate_system.create_coordinate_system(route)
    planner, ahead = ReactivePlanner(settings), settings.planning.replanning_frequency
    planner.set_reference_path(coordinate_system=frame)
    while planner.x_0.time_step < max(goal.time_step.end for goal in problem.goal.state_list):
        planner.set_desired_velocity(current_speed=planner.x_0.velocity)
        began = time.process_time()
        found = planner.plan()
        if not found:
            return
        yield time.process_time() - began
        trajectory, along, across = found[:3]
        planner.reset(
            initial_state_cart=trajectory.state_list[ahead],
            initial_state_curv=(along[ahead], across[ahead]),
            collision_checker=planner.collision_checker,
            coordinate_system=frame,
        )


def main(path, cycles, *solutions):
    scenario, problems = CommonRoadFileReader(path).open()
    accepted, seconds = [is_accepted(scenario, problems, solution) for solution in solutions], []
    try:
        for _, spent in zip(range(int(cycles)), planning_cycles(scenario, problems), strict=False):
            seconds.append(spent)
    except ImportError:
        raise
    except Exception:  # the planner raises where its route ends; the cycles until then still count
        pass
    print(json.dumps({"accepted": accepted, "seconds": seconds}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    main(*sys.argv[1:])
