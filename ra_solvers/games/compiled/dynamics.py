"""The joint dynamics x' = x + dt f(x, u) and their Jacobians.

`trig`, of shape (N, 3), holds each body's cos(heading), sin(heading) and tan(steering). It is computed
once per state and shared by the step, the Jacobians and the margins. `stopped` is a bit mask of bodies.
"""

from __future__ import annotations

from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.tables import BICYCLE, PEDESTRIAN, Records, Tables
from ra_solvers.kernels.elementary import sin_cos
from ra_solvers.kernels.foreign import call_model
from ra_solvers.kernels.jit import compiled, inlined

PX, PY, THETA, PHI, SPEED = range(5)  # a bicycle's state
OMEGA, ACCELERATION = range(2)  # and its controls
COS, SIN, TAN = range(3)
DIFFERENCE = 1e-6  # half-width of a central difference


@inlined
def orient(bodies: Records, state: Floats, trig: Floats) -> None:
    """Fill `trig` for a joint state."""
    for i in range(len(bodies)):
        body = bodies[i]
        if body.heading >= 0:
            trig[i, SIN], trig[i, COS] = sin_cos(state[body.heading])
        if body.kind == BICYCLE:
            sin, cos = sin_cos(state[body.state + PHI])
            trig[i, TAN] = sin / cos


@inlined
def owner(control: Any, step: int) -> int:
    """Tell which player chooses a control (a CONTROL record) at a step."""
    return control.receiver if step >= control.handover else control.body


@inlined
def advance(game: Tables, state: Floats, control: Floats, trig: Floats, stopped: int, after: Floats) -> None:
    """Write the next joint state to `after`, which must not be `state`. Controls are not clipped here."""
    dt = game.dt
    for i in range(len(game.bodies)):
        body = game.bodies[i]
        x, u = body.state, body.control
        if stopped >> i & 1:
            for entry in range(x, x + body.states):
                after[entry] = 0.0 if entry == body.speed else state[entry]
        elif body.kind == BICYCLE:
            travel = dt * state[x + SPEED]
            after[x + PX] = state[x + PX] + travel * trig[i, COS]
            after[x + PY] = state[x + PY] + travel * trig[i, SIN]
            after[x + THETA] = state[x + THETA] + travel / body.wheelbase * trig[i, TAN]
            after[x + PHI] = state[x + PHI] + dt * control[u + OMEGA]
            after[x + SPEED] = state[x + SPEED] + dt * control[u + ACCELERATION]
        elif body.kind == PEDESTRIAN:
            after[x + PX] = state[x + PX] + dt * control[u + PX]
            after[x + PY] = state[x + PY] + dt * control[u + PY]
        else:
            call_model(body.function, state[x:], control[u:], after[x:])
            for entry in range(x, x + body.states):
                after[entry] = state[entry] + dt * after[entry]


@compiled
def _difference_model(
    body: Any, dt: float, state: Floats, control: Floats, jacobian: Floats, first: int, scratch: Floats
) -> None:
    """Fill a custom model's blocks of [A B] by central differences; B starts at column `first`."""
    x, u = state[body.state :], control[body.control :]
    for k in range(body.states + body.controls):
        is_state = k < body.states
        varied, index = (x, k) if is_state else (u, k - body.states)
        column = body.state + index if is_state else first + body.control + index
        middle = varied[index]
        varied[index] = middle + DIFFERENCE
        call_model(body.function, x, u, scratch[0])
        varied[index] = middle - DIFFERENCE
        call_model(body.function, x, u, scratch[1])
        varied[index] = middle
        for row in range(body.states):
            slope = (scratch[0, row] - scratch[1, row]) / (2 * DIFFERENCE)
            jacobian[body.state + row, column] = dt * slope + (1.0 if row == k else 0.0)


@inlined
def linearize(
    game: Tables, state: Floats, control: Floats, trig: Floats, stopped: int, AB: Floats, scratch: Floats
) -> None:
    """Write the entries of AB = [A 0 B], shape (n, >= n + 1 + m), that can differ from [I 0 0].

    A stopped body keeps [I 0 0]. `scratch` has shape (2, >= n).
    """
    dt, first = game.dt, len(game.trust) + 1
    for i in range(len(game.bodies)):
        body = game.bodies[i]
        x, u = body.state, first + body.control
        if stopped >> i & 1:
            continue
        if body.kind == BICYCLE:
            speed, cos, sin, tan = state[x + SPEED], trig[i, COS], trig[i, SIN], trig[i, TAN]
            turn = dt / body.wheelbase
            AB[x + PX, x + THETA] = -dt * speed * sin
            AB[x + PX, x + SPEED] = dt * cos
            AB[x + PY, x + THETA] = dt * speed * cos
            AB[x + PY, x + SPEED] = dt * sin
            AB[x + THETA, x + PHI] = turn * speed * (1.0 + tan * tan)
            AB[x + THETA, x + SPEED] = turn * tan
            AB[x + PHI, u + OMEGA] = dt
            AB[x + SPEED, u + ACCELERATION] = dt
        elif body.kind == PEDESTRIAN:
            AB[x + PX, u + PX] = dt
            AB[x + PY, u + PY] = dt
        else:
            _difference_model(body, dt, state, control, AB, first, scratch)
