"""Compiles users' plain functions to C functions, which the cached kernels call by address."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError

from ra_solvers.checks import InputError

_POINTER = types.CPointer(types.float64)


def _checked(function: Callable[..., Any], arguments: tuple[Any, ...], expected: str, shape: Any) -> Any:
    """Compile a function and try it once, so that mistakes are reported here and not inside a solve."""
    name = getattr(function, "__name__", repr(function))
    try:
        native = numba.njit(error_model="numpy", boundscheck=True)(getattr(function, "py_func", function))
        result = native(*arguments)
    except IndexError:
        raise InputError(f"{name} reads past the end of an array; expected {expected}") from None
    except (NumbaError, TypeError) as error:
        raise InputError(f"Numba cannot compile {name}; expected {expected}. It says:\n{error}") from None
    if result is None or np.shape(result) != shape:
        raise InputError(f"{name} returned {result!r}; expected {expected}")
    return native


# The caches are unbounded because they keep the compiled code alive for as long as its address is used.
@functools.cache
def compile_model(function: Callable[..., Any], states: int, controls: int) -> Any:
    """Compile `function(state, control) -> dx/dt`. An exception in it reads as NaN."""
    expected = f"function(state[{states}], control[{controls}]) returning {states} floats"
    native = _checked(function, (np.ones(states), np.ones(controls)), expected, (states,))

    def model(state: Any, control: Any, out: Any) -> None:
        for i in range(states):
            out[i] = np.nan
        rate = np.asarray(native(numba.carray(state, states), numba.carray(control, controls)))
        for i in range(states):
            out[i] = rate[i]

    def tuple_model(state: Any, control: Any, out: Any) -> None:
        for i in range(states):
            out[i] = np.nan
        rate = native(numba.carray(state, states), numba.carray(control, controls))
        for i in range(states):
            out[i] = rate[i]

    # Indexing a tuple of one type allocates nothing; mixed tuples, such as (v, 0), need the array.
    uniform = isinstance(native.nopython_signatures[0].return_type, types.UniTuple)
    return numba.cfunc(types.void(_POINTER, _POINTER, _POINTER))(tuple_model if uniform else model)


@functools.cache
def compile_margin(function: Callable[..., Any], states: int) -> Any:
    """Compile `function(joint_state, step) -> float`. An exception in it reads as NaN."""
    native = _checked(
        function, (np.ones(states), 0), f"function(state[{states}], step) returning a float", ()
    )

    def margin(state: Any, step: int) -> float:
        try:
            return native(numba.carray(state, states), step)
        except Exception:
            return np.nan

    return numba.cfunc(types.float64(_POINTER, types.int64))(margin)
