"""The plans that MPPI samples: a profile over time for each of an agent's controls.

For a car the profiles are the steering angle and the speed, since noise on their rates would add up and break
the car's bounds in nearly every sample. For any other body they are the controls themselves.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.dynamics import PHI, SPEED, THETA, owner
from ra_solvers.games.compiled.margins import larger, smaller
from ra_solvers.games.compiled.tables import BICYCLE, BOUND, FAILURE, Records, Tables, record
from ra_solvers.games.game import Game
from ra_solvers.kernels.jit import kernel

FINEST = 0.01  # each sample's noise has its own size, from this share of the largest up
STEERING_NOISE, SPEED_NOISE = 0.5, 10.0  # the largest standard deviations: rad, m/s
KNOT_GROWTH = 1.5  # noise is linear between knots, which lie further apart the further ahead they are
RETURN = 1.0  # wheelbases of travel in which an offset from the planned path decays by the factor e
LOCK = 0.7  # rad; the largest steering angle in a game that sets none

# One profile: the joint `control` that it sets, as the rate of the state `entry` or directly if that is -1.
PROFILE = record("control entry", "low high noise")


def _is_bound(tables: Tables, clause: Any, entry: int) -> bool:
    piece = tables.pieces[clause["first"]]
    return clause["stop"] - clause["first"] == 1 and piece["kind"] == BOUND and piece["point"] == entry


def make_profiles(game: Game, agent: str) -> Records:
    """List the profiles of an agent's plan, with the bounds that the agent must keep."""
    tables, rows = game.tables, []
    first, stop = tables.margins[game.index(agent), FAILURE].tolist()
    for control in game.action_controls(agent):
        body = tables.bodies[tables.controls["body"][control]]
        if body["kind"] != BICYCLE:
            limit = game.control_bound[control]
            rows.append((control, -1, -limit, limit, game.control_scale[control]))
            continue
        steers = control == body["control"]
        entry, widest = body["state"] + (PHI if steers else SPEED), LOCK if steers else np.inf
        bounds = tables.pieces[
            [c["first"] for c in tables.clauses[first:stop] if _is_bound(tables, c, entry)]
        ]
        low = bounds["reach"][bounds["sign"] < 0].max(initial=-widest)
        high = bounds["reach"][bounds["sign"] > 0].min(initial=widest)
        rows.append((control, entry, low, high, STEERING_NOISE if steers else SPEED_NOISE))
    return np.array(rows, PROFILE)


def drop_kept_bounds(profiles: Records, tables: Tables) -> Tables:
    """Take the bounds that every sample keeps out of the failure margins, leaving the gap in metres."""
    clauses = tables.clauses.copy()
    for first, stop in tables.margins[:, FAILURE].tolist():
        for clause in clauses[first:stop]:
            if any(_is_bound(tables, clause, entry) for entry in profiles["entry"]):
                clause["end"] = -1
    return tables._replace(clauses=clauses)


@functools.lru_cache(maxsize=256)
def _noise_basis(steps: int) -> Floats:
    """Give the shapes of which noise is a sum, shape (knots + 1, steps): tents and a constant."""
    knots = [0.0]
    while knots[-1] < steps:
        knots.append(KNOT_GROWTH * knots[-1] + 4)
    tents = [np.interp(np.arange(steps), knots, unit) for unit in np.eye(len(knots))]
    return np.array([*tents, np.full(steps, 0.5)])


def draw_noise(random: np.random.Generator, profiles: Records, samples: int, steps: int) -> Floats:
    """Draw smooth perturbations of every size, shape (samples, profiles, steps)."""
    basis, shape = _noise_basis(steps), (samples, len(profiles))
    sizes = profiles["noise"] * FINEST ** random.random(shape)
    knots = sizes[..., None] * random.standard_normal((*shape, len(basis)))
    return (knots.reshape(-1, len(basis)) @ basis).reshape(*shape, steps)


def steer_back(game: Game, profiles: Records, plan: Floats, expected: Floats, state: Floats) -> None:
    """Correct a plan's steering, so that a car that is not where it was expected returns to the plan's path.

    Otherwise a small error of heading takes nearly every sample out of a lane. The offset e from the path has
    the second derivative (added steering angle) / wheelbase along it, and is critically damped.
    """
    for row, control in enumerate(profiles["control"]):
        body = game.tables.bodies[game.tables.controls["body"][control]]
        if body["kind"] == BICYCLE and control == body["control"]:
            first, length = body["state"], RETURN * body["wheelbase"]
            east, north, turned = (state - expected)[first : first + THETA + 1]
            heading = expected[first + THETA]
            offset = north * math.cos(heading) - east * math.sin(heading)
            slope = math.remainder(turned, math.tau) + offset / length
            travel = game.dt * np.abs(plan[row + 1])  # the next profile is the car's speed
            along = np.cumsum(travel) - travel / 2
            bend = ((offset + slope * along) / length - 2 * slope) / length * np.exp(-along / length)
            plan[row] += body["wheelbase"] * bend


@kernel("MPPI")
def follow(
    game: Tables, profiles: Records, player: int, state: Floats, step: int, plans: Floats, controls: Floats
) -> None:
    """Turn plans (K, profiles, T) into controls (K, T, m), and replace each by what the limits make of it."""
    for p in range(len(profiles)):
        profile, control = profiles[p], game.controls[profiles[p].control]
        for k in range(len(plans)):
            value = state[profile.entry]
            for t in range(plans.shape[2]):
                wanted = larger(profile.low, smaller(plans[k, p, t], profile.high))
                if owner(control, step + t) == player:
                    needed = wanted if profile.entry < 0 else (wanted - value) / game.dt
                    controls[k, t, profile.control] = larger(-control.limit, smaller(needed, control.limit))
                applied = controls[k, t, profile.control]
                plans[k, p, t] = value = applied if profile.entry < 0 else value + game.dt * applied
