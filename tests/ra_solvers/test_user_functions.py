"""Models and margins written as plain functions, in the ways that people write them."""

import functools
import math

import numba
import numpy as np
import pytest

from ra_solvers import Disk, Game, InputError, Inside, Model, Player


def game_of(function, failure=None):
    model = Model(function, ("px", "py"), ("u",), (5.0,))
    options = {} if failure is None else {"failure": failure}
    return Game([Player("dot", model, target=Inside("dot", Disk((0.0, 0.0), 1.0)), **options)])


def drift(state, control):
    return (control[0], 2.0)


def double(x):
    return 2.0 * x


def with_helper(state, control):
    return (control[0], double(1.0))


@pytest.mark.parametrize(
    "function",
    [
        lambda state, control: (control[0], 2),
        lambda state, control: [control[0], 2.0],
        lambda state, control: np.array([control[0], 2.0]),
        numba.njit(drift),
        with_helper,
    ],
    ids=["mixed tuple", "list", "array", "already compiled", "calls a plain helper"],
)
def test_a_model_can_be_written_in_any_usual_way(function):
    np.testing.assert_allclose(game_of(function).rollout([0, 0], [[3.0]])[1], [0.3, 0.2])


def test_a_function_that_writes_to_its_arguments_is_refused():
    def wraps(state, control):
        state[0] %= 2 * math.pi
        return (control[0], 0.0)

    with pytest.raises(InputError, match="wraps"):
        game_of(wraps)


def test_a_changed_parameter_takes_effect_in_the_next_game():
    def windy(state, control):
        return (current[0], wind)

    def velocity(game):
        return (10 * game.rollout([0, 0], [[0.0]])[1]).tolist()

    wind, current = 1.0, np.array([5.0])
    first = game_of(windy)
    wind = 2.0
    assert velocity(game_of(windy)) == [5.0, 2.0]
    current[0] = 10.0
    assert velocity(game_of(windy)) == [10.0, 2.0]
    assert velocity(first) == [5.0, 1.0]


def test_an_unchanged_function_is_compiled_once():
    first, second = (game_of(drift).tables.bodies["function"] for _ in range(2))
    assert first == second


@pytest.mark.parametrize(
    ("model", "margin", "message"),
    [
        (lambda state, control: (1.0, 2.0, 3.0), None, "returning 2 floats"),
        (lambda state, control: (state[2], 0.0), None, "past the end"),
        (lambda state: (0.0, 0.0), None, r"function\(state\[2\], control\[1\]\)"),
        (lambda state, control: (float(input()), 0.0), None, "cannot compile"),
        (functools.partial(drift), None, "def or lambda"),
        (drift, lambda state, step: state, "returning a float"),
        (drift, lambda state, step: state[0] > 3.0, "distance"),
    ],
)
def test_a_faulty_function_is_refused_when_the_game_is_made(model, margin, message):
    with pytest.raises(InputError, match=message):
        game_of(model, margin)
