"""Tests one step of a solution against CommonRoad's kinematic single-track model (KS).

A solution lists states only. The official checker searches for the input between each two with SciPy's SLSQP,
and rejects the solution if the search fails, as it sometimes does although the input exists. So a step is
tested twice: with the input that it implies, and by the search of commonroad-drivability-checker 2025.4.

A state here is the model's: x and y of the rear axle, the steering angle, the speed and the heading.
"""

from __future__ import annotations

import math
import warnings

import numpy as np
from commonroad.scenario.state import KSState
from scipy.integrate import odeint
from scipy.optimize import minimize
from vehiclemodels.vehicle_dynamics_ks import vehicle_dynamics_ks

from ra_envs.scenarios.commonroad.vehicle import BMW, CENTRE
from ra_solvers.checks import Floats

ALLOWED = np.array([0.02, 0.02, 0.03])  # the checker's tolerances: x and y in m, and the heading in rad
ROUNDING = 1e-4  # of errors, by the checker
_INPUTS = [(BMW.steering.v_min, BMW.steering.v_max), (-BMW.longitudinal.a_max, BMW.longitudinal.a_max)]


def model_state(state: KSState) -> Floats:
    """Convert a state as it is written."""
    (x, y), heading = state.position, state.orientation
    x, y = x - CENTRE * math.cos(heading), y - CENTRE * math.sin(heading)
    return np.array([x, y, state.steering_angle, state.velocity, heading])


def _errors(inputs: Floats, before: Floats, after: Floats, dt: float) -> Floats | None:
    """Integrate a step, and give the errors of x, y, the speed and the heading; None beyond the grip."""
    lateral = before[3] * vehicle_dynamics_ks(before, inputs, BMW)[4]
    if not inputs[1] ** 2 + lateral**2 <= BMW.longitudinal.a_max**2:
        return None
    # The model itself holds the steering, the speed and their rates to the limits.
    with warnings.catch_warnings(action="ignore"):  # the search tries inputs that run into those limits
        reached = odeint(lambda state, _: vehicle_dynamics_ks(state, inputs, BMW), before, [0.0, dt])[1]
    wanted, got = (np.array([np.cos(state[4]), np.sin(state[4])]) for state in (after, reached))
    return np.abs([*(after - reached)[[0, 1, 3]], np.arccos(min(max(wanted.dot(got), -1.0), 1.0))])


def is_possible(before: Floats, after: Floats, dt: float) -> bool:
    """Tell whether a constant input within the limits makes the step, to a quarter of the tolerances."""
    inputs = (after[2:4] - before[2:4]) / dt
    errors = _errors(inputs, before, after, dt)
    steers = abs(inputs[0]) <= BMW.steering.v_max + ROUNDING and abs(after[2]) <= BMW.steering.max
    return bool(steers and errors is not None and (errors <= ALLOWED[[0, 1, 2, 2]] / 4).all())


def is_found(before: Floats, after: Floats, dt: float) -> bool:
    """Tell whether the official checker's search finds an input for the step."""

    def cost(inputs: Floats) -> float:
        errors = _errors(inputs, before, after, dt)
        if errors is None:
            return float(np.linalg.norm(100 * ALLOWED))
        excess = errors[:3] - ALLOWED  # the checker holds the speed to the heading's tolerance here
        return float(np.linalg.norm(errors) + np.linalg.norm(excess[excess > 0.0]))

    found = minimize(
        cost, np.zeros(2), method="SLSQP", bounds=_INPUTS, options={"ftol": 1e-8, "maxiter": 100}
    )
    errors = _errors(found.x, before, after, dt)
    return errors is not None and bool((errors[[0, 1, 3]] < ALLOWED - ROUNDING).all())
