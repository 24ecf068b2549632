"""One step of the joint dynamics, by forward Euler or Runge-Kutta, and its Jacobians.

`trig`, of shape (N, 3), holds each body's cos(heading), sin(heading) and tan(steering). It is computed
once per state and shared by the step, the Jacobians and the margins. `stopped` is a bit mask of bodies.
"""

from __future__ import annotations

import math
from typing import Any

from ra_solvers.checks import Floats
from ra_solvers.games.compiled.runge_kutta import (
    PHI,
    PX,
    PY,
    SPEED,
    THETA,
    linearize_bicycle,
    step_bicycle,
    step_model,
)
from ra_solvers.games.compiled.tables import BICYCLE, EULER, PEDESTRIAN, Records, Tables
from ra_solvers.kernels.elementary import sin_cos
from ra_solvers.kernels.foreign import call_model
from ra_solvers.kernels.jit import compiled, inlined

OMEGA, ACCELERATION = range(2)  # a bicycle's controls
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
def _is_restrained(body: Any) -> bool:
    return body.grip > 0.0 or body.power > 0.0


@compiled
def _traction(body: Any, speed: float, tan: float, a: float) -> tuple[float, float, float, float]:
    """Cut an acceleration to what the engine and the tyres give; return it and its slopes in a, phi and v."""
    by_a, by_phi, by_speed = 1.0, 0.0, 0.0
    if body.power > 0.0 and a * speed > body.power:
        a, by_a, by_speed = body.power / speed, 0.0, -body.power / (speed * speed)
    lateral = speed * speed * tan / body.wheelbase
    spare = body.grip * body.grip - lateral * lateral
    if body.grip > 0.0 and a * a > spare:
        if spare <= 0.0:
            return 0.0, 0.0, 0.0, 0.0
        a, by_a = math.copysign(math.sqrt(spare), a), 0.0
        slope = -lateral / a * speed / body.wheelbase
        by_phi, by_speed = slope * speed * (1.0 + tan * tan), slope * 2.0 * tan
    return a, by_a, by_phi, by_speed


@compiled
def _step_model(body: Any, dt: float, state: Floats, control: Floats, after: Floats) -> None:
    if body.integrator != EULER:
        step_model(body, dt, state, control, after)
        return
    call_model(body.function, state, control, after)
    for entry in range(body.states):
        after[entry] = state[entry] + dt * after[entry]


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
            omega, a = control[u + OMEGA], control[u + ACCELERATION]
            if _is_restrained(body):
                a = _traction(body, state[x + SPEED], trig[i, TAN], a)[0]
            if body.integrator == EULER:
                travel = dt * state[x + SPEED]
                after[x + PX] = state[x + PX] + travel * trig[i, COS]
                after[x + PY] = state[x + PY] + travel * trig[i, SIN]
                after[x + THETA] = state[x + THETA] + travel / body.wheelbase * trig[i, TAN]
            else:
                step_bicycle(body.wheelbase, dt, state[x:], omega, a, after[x:])
            after[x + PHI] = state[x + PHI] + dt * omega
            after[x + SPEED] = state[x + SPEED] + dt * a
        elif body.kind == PEDESTRIAN:
            after[x + PX] = state[x + PX] + dt * control[u + PX]
            after[x + PY] = state[x + PY] + dt * control[u + PY]
        else:
            _step_model(body, dt, state[x:], control[u:], after[x:])


@inlined
def _rate(body: Any, dt: float, state: Floats, control: Floats, rate: Floats) -> None:
    """Write a custom model's mean dx/dt over one step."""
    if body.integrator == EULER:
        call_model(body.function, state, control, rate)
        return
    step_model(body, dt, state, control, rate)
    for entry in range(body.states):
        rate[entry] = (rate[entry] - state[entry]) / dt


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
        _rate(body, dt, x, u, scratch[0])
        varied[index] = middle - DIFFERENCE
        _rate(body, dt, x, u, scratch[1])
        varied[index] = middle
        for row in range(body.states):
            slope = (scratch[0, row] - scratch[1, row]) / (2 * DIFFERENCE)
            jacobian[body.state + row, column] = dt * slope + (1.0 if row == k else 0.0)


@compiled
def _refine(body: Any, dt: float, state: Floats, control: Floats, tan: float, AB: Floats, u: int) -> None:
    """Correct a bicycle's Jacobian under forward Euler for its integrator and its traction."""
    x = body.state
    a, by_a, by_phi, by_speed = _traction(body, state[SPEED], tan, control[ACCELERATION])
    AB[x + SPEED, x + PHI], AB[x + SPEED, x + SPEED] = 0.0, 1.0
    if body.integrator != EULER:
        linearize_bicycle(body.wheelbase, dt, state, control[OMEGA], a, AB, x, u)
    for row in range(x, x + body.states):
        effect = AB[row, u + ACCELERATION]
        AB[row, x + PHI] += effect * by_phi
        AB[row, x + SPEED] += effect * by_speed
        AB[row, u + ACCELERATION] = effect * by_a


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
            if body.integrator != EULER or _is_restrained(body):
                _refine(body, dt, state[x:], control[body.control :], tan, AB, u)
        elif body.kind == PEDESTRIAN:
            AB[x + PX, u + PX] = dt
            AB[x + PY, u + PY] = dt
        else:
            _difference_model(body, dt, state, control, AB, first, scratch)
