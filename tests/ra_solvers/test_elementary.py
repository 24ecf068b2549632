"""The kernels' own sine, cosine and exponential against NumPy's."""

import math

import numba
import numpy as np
import pytest

from ra_solvers.kernels.elementary import MAX_TURNS, decay, sin_cos


@numba.njit
def compiled_sin_cos(angle):
    return sin_cos(angle)


@pytest.mark.parametrize("function", [sin_cos, compiled_sin_cos], ids=["python", "compiled"])
def test_sine_and_cosine_are_within_1e_15(function):
    random = np.random.default_rng(0)
    seams = np.array([*range(-40, 41), 2 * MAX_TURNS - 1, 2 * MAX_TURNS]) * math.pi / 4
    spread = [random.uniform(-size, size, 2000) for size in (1e-8, 1.0, 10.0, 1e3, 2e6, 1e12, 1e300)]
    angles = np.concatenate([seams, np.nextafter(seams, -math.inf), np.nextafter(seams, math.inf), *spread])
    expected = np.column_stack([np.sin(angles), np.cos(angles)])
    np.testing.assert_allclose([function(angle) for angle in angles.tolist()], expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("angle", [math.nan, math.inf, -math.inf])
def test_an_angle_that_is_not_finite_gives_nan(angle):
    assert np.isnan(compiled_sin_cos(angle)).all()


def test_decay_is_the_exponential_to_five_digits():
    x = np.linspace(-8.0, 0.0, 2001)
    np.testing.assert_allclose([decay(value) for value in x], np.exp(x), rtol=1e-5)
    assert decay(0.0) == 1.0
