"""`reach-avoid play`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from evaluation import words
from evaluation.cli import options
from evaluation.errors import RunError


def command(
    scenario: options.ScenarioName = "defensive_driving",
    agent: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Whom you drive: by default the adversary, or else the first agent."
        ),
    ] = None,
    policies: options.Policies = None,
    disturbance: options.Disturbance = None,
    seed: options.Seed = 0,
    episode: options.EpisodeNumber = 0,
    starts: options.Starts = None,
    settings: options.Set = None,
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="On leaving, write your last attempt to a `.gif`, `.mp4` or `.png`."
        ),
    ] = None,
    size: options.Size = None,
    speed: options.Speed = 1.0,
) -> None:
    """Drive an agent with the keyboard while a policy (`tc` by default) drives the others.

    Keys: the arrows or W, A, S and D drive, Space pauses, R tries again, N and P change the start, + and -
    change the speed, and Q quits.
    """
    from evaluation.watching.driving import USUAL_POLICY, Driving
    from evaluation.watching.recording import Series
    from evaluation.watching.stage import Export, check_speed, parse_size
    from ra_envs.rendering.window import has_screen
    from ra_solvers import InputError

    policy, *surplus = policies or [USUAL_POLICY]
    if surplus:
        raise InputError("play takes one policy; give roles with commas, as in car_0=tc,car_1=scripted")
    series = Series(scenario, settings, disturbance, seed, starts)
    series.start(episode)
    if agent is not None:
        series.scenario.game.index(agent)
    pixels, speed = parse_size(size, 1), check_speed(speed)
    export = None if save is None else Export(save.expanduser(), pixels)
    if not has_screen():
        raise RunError(
            "there is no screen to open a window on, and play needs one. Without a screen, "
            "reach-avoid watch --save episode.gif records an episode of policies alone"
        )
    driving = Driving(series, agent, policy, episode, speed)
    for handover in series.scenario.game.handovers:
        if handover.body == driving.agent:
            news = f"{handover.to} takes over from you at step {handover.step}."
            print(words.one_line(news), "Change that with --set t_react=STEP or --set handover=false.")
    driving.run(pixels)
    if driving.last_attempt is None:
        if export:
            print("Nothing was driven, so nothing is saved.")
        return
    if export:
        export.write(driving.last_attempt)
    driving.last_attempt.raise_policy_errors()
