"""Sine, cosine and exponential as plain arithmetic.

A call to the C library spills every register and cannot be vectorised, which took a third of a solve.
"""

from __future__ import annotations

import math

import numpy as np

from ra_solvers.kernels.jit import inlined

# pi / 2 in two parts. The first has 31 bits, so that its multiples are exact for any usual angle.
QUARTER_TURN = math.ldexp(round(math.ldexp(math.pi / 2, 30)), -30)
QUARTER_TURN_REST = math.pi / 2 - QUARTER_TURN + math.cos(math.pi / 2)
MAX_TURNS = 1e6
SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))  # Taylor coefficients
COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(1, 9))
EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(8))


@inlined
def larger(a: float, b: float) -> float:
    """`max` in a form that vectorises."""
    return a if a > b else b


@inlined
def smaller(a: float, b: float) -> float:
    """`min` in a form that vectorises."""
    return a if a < b else b


@inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Evaluate eight coefficients by Estrin's scheme, whose products do not wait for each other."""
    square = x * x
    low = c[0] + c[1] * x + (c[2] + c[3] * x) * square
    high = c[4] + c[5] * x + (c[6] + c[7] * x) * square
    return low + high * (square * square)


@inlined
def sin_cos_in_range(angle: float) -> tuple[float, float]:
    """Do as `sin_cos` for under `MAX_TURNS` quarter turns, without a branch, so that it vectorises."""
    quarters = np.floor(angle * (2 / math.pi) + 0.5)
    x = angle - quarters * QUARTER_TURN - quarters * QUARTER_TURN_REST
    sin, cos = x * _polynomial(SINE, x * x), 1.0 + x * x * _polynomial(COSINE, x * x)
    quadrant = np.int32(quarters)
    sin, cos = (cos, -sin) if quadrant & 1 else (sin, cos)
    return (-sin, -cos) if quadrant & 2 else (sin, cos)


@inlined
def sin_cos(angle: float) -> tuple[float, float]:
    """Return the sine and the cosine, each within 1e-15."""
    if not abs(angle * (2 / math.pi)) < MAX_TURNS:
        return math.sin(angle), math.cos(angle)
    return sin_cos_in_range(angle)


@inlined
def decay(x: float) -> float:
    """Return exp(x) for x in [-8, 0], to five digits."""
    power = _polynomial(EXPONENTIAL, x * (1 / 16))
    for _ in range(4):
        power *= power
    return power
