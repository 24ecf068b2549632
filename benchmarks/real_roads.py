"""Drives a folder of CommonRoad scenarios with our policies, CommonRoad's reactive planner and two drivers
that never steer, and has the official checker judge every solution. It then plays our policies on the same
files under disturbance. Times are processor times."""

from __future__ import annotations

import argparse
import json
import logging
import subprocess
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ra_envs
from benchmarks.common import print_table
from evaluation.experiments.planning import drive
from evaluation.policies import make_team
from ra_envs.scenarios.commonroad import list_files, scenario_name, solution
from ra_envs.scenarios.commonroad.game import build_scenario
from ra_envs.scenarios.commonroad.scene import Problem, Scene, load_scene
from ra_envs.scenarios.commonroad.vehicle import ahead
from ra_solvers.checks import Floats

OFFICIAL = Path(__file__).with_name("real_roads_official.py")
TIMES = ("decisions", "median, ms", "mean, ms", "median first, ms", "within the step")
PEER = "reactive planner"
BASELINES = {"hold speed": 0.0, "brake": 4.0}  # m/s² of braking, with the wheel straight


class Outcome(NamedTuple):
    """What one driver did on one file."""

    has_place: bool
    claimed: bool  # our own check passed it, so `plan` would write it
    accepted: bool  # by the official checker
    seconds: tuple[float, ...]
    dt: float


class Disturbed(NamedTuple):
    """One episode under disturbance."""

    reached: bool
    safe: bool  # after the target too
    seconds: list[float]
    dt: float


def straight_on(scene: Scene, problem: Problem, braking: float) -> Floats:
    """Drive straight, braking to a stop, until the goal is reached or its time is over."""
    heading, speed = problem.state[2], problem.state[4]
    times = scene.dt * np.arange(problem.last - problem.step + 1)
    speeds = np.sign(speed) * np.maximum(abs(speed) - braking * times, 0.0)
    distances = np.cumsum([0.0, *(scene.dt * (speeds[1:] + speeds[:-1]) / 2)])
    states = np.array([[*ahead(problem.state[:2], heading, d), heading, 0.0, 0.0] for d in distances])
    states[:, 4] = speeds
    return states[: min(solution.steps_in_goal(scene, problem, states), default=len(states)) + 1]


def ask_official(
    python: Path, scene: Scene, attempts: list[Mapping[int, Floats]]
) -> tuple[list[bool], dict[str, Any]]:
    """Get the checker's verdict on each attempt, and what the reactive planner did."""
    written = [solution.solution_xml(scene, attempt) for attempt in attempts]
    texts = [scene.text, *dict.fromkeys(written)]  # policies often drive alike, and the checker is slow
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.xml") for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        command = [python.absolute(), "-I", OFFICIAL, *paths]
        printed = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout
    answer = json.loads(printed.splitlines()[-1])
    verdicts = dict(zip(texts[1:], answer["accepted"], strict=True))
    return [verdicts[text] for text in written], answer["peer"]


def summarise(name: str, outcomes: list[Outcome]) -> list[str]:
    """Make a driver's row of the table."""
    places = [outcome for outcome in outcomes if outcome.has_place]
    row = [name, *(f"{sum(o.accepted for o in own)} of {len(own)}" for own in (outcomes, places))]
    false = sum(outcome.claimed and not outcome.accepted for outcome in outcomes)
    row.append("" if name == PEER else str(false))
    seconds = [(spent, spent <= outcome.dt) for outcome in outcomes for spent in outcome.seconds]
    if not seconds:
        return [*row, *[""] * len(TIMES)]
    spent, in_time = np.array(seconds).T
    first = [outcome.seconds[0] for outcome in outcomes if outcome.seconds]
    times = (np.median(spent), spent.mean(), np.median(first))
    return [*row, str(len(spent)), *(f"{1e3 * each:.2f}" for each in times), f"{in_time.mean():.1%}"]


def play_disturbed(scene: Scene, policy: str, seeds: range) -> list[Disturbed]:
    """Play a file's episode to its end under the disturbance `mild`, once for each seed."""
    env, episodes = ra_envs.parallel_env(build_scenario(scene), disturbance="mild"), []
    for seed in seeds:
        team, (observations, _), seconds = make_team(policy, env), env.reset(seed=seed), []
        while env.agents:
            began = time.process_time()
            actions = {agent: team[agent].predict(observations[agent])[0] for agent in env.agents}
            seconds.append(time.process_time() - began)
            observations = env.step(actions)[0]
        reached = set(env.trace().reached_at) == set(env.possible_agents)
        episodes.append(Disturbed(reached, reached and not env.trace().failed_at, seconds, scene.dt))
    return episodes


def summarise_disturbed(name: str, episodes: list[Disturbed]) -> list[object]:
    """Make a policy's row of the second table."""
    spent, in_time = np.array([(each, each <= e.dt) for e in episodes for each in e.seconds]).T
    counts = len(episodes), sum(e.reached for e in episodes), sum(e.safe for e in episodes)
    return [
        name,
        *counts,
        f"{1e3 * np.median(spent):.2f}",
        f"{1e3 * spent.mean():.2f}",
        f"{in_time.mean():.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of .xml or .xml.xz scenarios")
    parser.add_argument("python", type=Path, help="a Python that has the checker and the reactive planner")
    parser.add_argument("--policies", nargs="+", default=["tc", "pp"], help="by default tc and pp")
    parser.add_argument(
        "--episodes", type=int, default=2, help="of each file under disturbance; by default 2"
    )
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # of traffic signs, in nearly every file
    files = list_files(options.folder)
    outcomes: dict[str, list[Outcome]] = {name: [] for name in (*options.policies, PEER, *BASELINES)}
    disturbed: dict[str, list[Disturbed]] = {policy: [] for policy in options.policies}
    drive(load_scene(files[0]))  # so that no compiling is timed
    for file in files:
        scene = load_scene(file)
        has_place = all(goal.area is not None for problem in scene.problems for goal in problem.goals)
        drives = {policy: drive(scene, policy) for policy in options.policies}
        attempts = {policy: driven.trajectories for policy, driven in drives.items() if not driven.fault}
        claimed = set(attempts)
        for name, braking in BASELINES.items():
            attempts[name] = {
                problem.number: straight_on(scene, problem, braking) for problem in scene.problems
            }
            claimed |= set() if any(solution.faults(scene, attempts[name])) else {name}
        verdicts, peer = ask_official(options.python, scene, list(attempts.values()))
        accepted = [name for name, verdict in zip(attempts, verdicts, strict=True) if verdict]
        accepted += [PEER] if peer["accepted"] else []
        times = {policy: driven.seconds for policy, driven in drives.items()} | {PEER: tuple(peer["seconds"])}
        for name, own in outcomes.items():
            seconds = times.get(name, ())
            own.append(Outcome(has_place, name in claimed, name in accepted, seconds, scene.dt))
        for policy, episodes in disturbed.items():
            episodes += play_disturbed(scene, policy, range(options.episodes))
        faults = "".join(f"; {driven.fault}" for driven in drives.values() if driven.fault)
        faults += f"; the {PEER} raised {peer['error']}" if peer["error"] else ""
        print(f"{scenario_name(file)}: passed by {', '.join(accepted) or 'none'}{faults}", flush=True)
    each_file = zip(*(outcomes[name] for name in BASELINES), strict=True)
    outcomes["either of those two"] = [max(pair, key=lambda outcome: outcome.accepted) for pair in each_file]
    header = ["driver", "accepted", "with a place as goal", "false successes", *TIMES]
    print_table(header, [summarise(*item) for item in outcomes.items()])
    spent = {name: [each for outcome in own for each in outcome.seconds] for name, own in outcomes.items()}
    print()
    for policy in (policy for policy in options.policies if spent[policy] and spent[PEER]):
        median, mean = (average(spent[PEER]) / average(spent[policy]) for average in (np.median, np.mean))
        print(f"A cycle of the {PEER} takes {median:.0f} times a decision of {policy} (means: {mean:.0f}).")
    if options.episodes > 0:
        header = ["under mild", "episodes", "reached", "safe after target", *TIMES[1:3], TIMES[-1]]
        print_table(header, [summarise_disturbed(*item) for item in disturbed.items()])


if __name__ == "__main__":
    main()
