"""The step rule: rolls strategies out, and keeps each new trajectory within a trust region of the last."""

from __future__ import annotations

import math
from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.ilq.data import Strategy, Work
from ra_solvers.ilq.lanes import entry
from ra_solvers.kernels.dynamics import ACCELERATION, OMEGA, PHI, SPEED, advance, orient, owner
from ra_solvers.kernels.jit import compiled, inlined
from ra_solvers.kernels.margins import larger, smaller
from ra_solvers.kernels.tables import BICYCLE, FAR, Records, Tables

HALVINGS = 5
SLACK = 0.9  # share of the trust region aimed for, leaving room for what the linear prediction misses
CREEP = 0.5  # m/s; a guess brakes no further, since a car at rest cannot be steered
LOCK = 0.45  # rad; the steering angle of a guess's sharpest turn


@inlined
def save(task: Any, work: Work, copy: Floats) -> None:
    """Copy the current states and controls, side by side."""
    states, n = work.at.states, work.at.states.shape[1]
    for t in range(task.horizon + 1):
        for k in range(n):
            copy[t, k] = entry(states, t, k)
        for j in range(work.controls.shape[1]):
            copy[t, n + j] = entry(work.controls, t, j)


@inlined
def write_guess(game: Tables, task: Any, guesses: Records, work: Work) -> None:
    """Write open-loop controls to `work.previous`, from one GUESS for each body.

    A car accelerates by `push` of its limit for `push_steps`, and holds `turn` of a full lock for
    `turn_steps` before straightening. Any other body applies the two to its controls in turn.
    """
    n = len(game.trust)
    for i in range(len(game.bodies)):
        body, guess = game.bodies[i], guesses[i]
        for j in range(body.controls):
            scale, column = game.controls[body.control + j].scale, n + body.control + j
            amount, steps = (guess.push, guess.push_steps) if j % 2 else (guess.turn, guess.turn_steps)
            value = 0.0  # the state entry that a car's control integrates to
            if body.kind == BICYCLE:
                value = work.at.states[0, body.state + (PHI if j == OMEGA else SPEED)]
            for t in range(task.horizon):
                wanted = amount if t < steps else 0.0
                rate = wanted * scale
                if body.kind == BICYCLE and j == OMEGA:
                    rate = (wanted * LOCK - value) / game.dt
                elif body.kind == BICYCLE and j == ACCELERATION:
                    rate = larger(rate, (CREEP - value) / game.dt)
                work.previous[t, column] = larger(-scale, smaller(rate, scale))
                value += game.dt * work.previous[t, column]


@compiled
def roll_out(
    game: Tables, task: Any, given: Strategy, following: int, work: Work, size: float, radius: float
) -> bool:
    """Roll out from the first state, and tell whether the result is finite and within the trust region.

    The players in the bit mask `following` use the given strategy. The others use the controls in
    `work.previous`; if `size` is positive, with the feedback of `work.laws` and that share of its step.
    """
    states, previous, deviation = work.at.states, work.previous, work.vectors
    n = len(game.trust)
    for k in range(n):
        deviation[0, k] = 0.0
    deviation[0, n] = size
    for t in range(task.horizon):
        law = work.laws[t]
        orient(game.bodies, states[t], work.at.trig[t])
        for j in range(len(game.controls)):
            control, u = game.controls[j], entry(previous, t, n + j)
            if task.stopped >> control.body & 1:
                u = 0.0
            elif following >> owner(control, task.step + t) & 1:
                u = given.controls[t, j]
                for k in range(n):
                    u -= given.gains[t, j, k] * (states[t, k] - given.states[t, k])
            elif size > 0.0:
                for k in range(n + 1):
                    u -= entry(law, n + 1 + j, k) * entry(deviation, 0, k)
            if not abs(u) < FAR:
                return False
            work.controls[t, j] = larger(-control.limit, smaller(u, control.limit))
        advance(game, states[t], work.controls[t], work.at.trig[t], task.stopped, states[t + 1])
        for k in range(n):
            change = deviation[0, k] = entry(states, t + 1, k) - entry(previous, t + 1, k)
            if not abs(entry(states, t + 1, k)) < FAR or abs(change) > radius * game.trust[k]:
                return False
    orient(game.bodies, states[task.horizon], work.at.trig[task.horizon])
    return True


@inlined
def _predict(game: Tables, task: Any, work: Work) -> float:
    """Return the share of the trust region that the full step would use if the dynamics were linear."""
    deviations, n, used = work.vectors, len(game.trust), 0.0
    for k in range(n):
        deviations[0, k] = deviations[2, k] = 0.0
    for t in range(task.horizon):
        law, now = work.laws[t], t & 1
        for row in range(n):
            total = entry(law, row, n)
            for k in range(n):
                total += entry(law, row, k) * entry(deviations, now, k)
            deviations[1 - now, row] = total
            deviations[2, row] = larger(entry(deviations, 2, row), abs(total))
    for k in range(n):
        used = larger(used, deviations[2, k] / game.trust[k])
    return used


@inlined
def take_step(game: Tables, task: Any, given: Strategy, work: Work, radius: float) -> float:
    """Move to the next trajectory, asking for no descent: in a game there is no one cost to descend.

    Args:
        radius: The size of the trust region, as a share of the models' own.

    Returns:
        About how far the trajectory moved, in the same unit, or -1 if it stayed: even a short step broke
        the region, so the feedback is too violent for the linearisation.
    """
    save(task, work, work.previous)
    full = _predict(game, task, work)
    size = smaller(1.0, SLACK * radius / full)
    for _ in range(HALVINGS):
        if size > 0.0 and roll_out(game, task, given, task.fixed, work, size, radius):
            return size * full
        size *= 0.5
    roll_out(game, task, given, task.fixed, work, 0.0, math.inf)
    return -1.0
