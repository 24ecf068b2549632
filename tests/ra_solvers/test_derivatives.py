"""The compiled derivatives against finite differences of the textbook functions."""

import numba
import numpy as np
import pytest
from hypothesis import example, given

from ra_solvers import Collision, Disk, Inside, Where
from ra_solvers.games.compiled import evaluate
from ra_solvers.games.compiled.dynamics import linearize
from ra_solvers.games.compiled.margins import clause_depth, differentiate, make_columns, worst_clause
from ra_solvers.games.compiled.tables import FAILURE, TARGET
from tests.ra_solvers import games, textbook

STEP = 3


@numba.njit
def compiled_jacobians(tables, state, control, trig, AB, scratch):
    linearize(tables, state, control, trig, 0, AB, scratch)


@numba.njit
def compiled_quadratic(tables, at, side, gradient, across):
    clause = tables.clauses[worst_clause(tables, at, 0, 0, side)]
    return differentiate(tables, at, 0, clause_depth(clause, at.depths, 0)[1], gradient, across)


def measured(game, state):
    at = make_columns(game.tables, 1)
    at.states[0], at.steps[0] = state, STEP
    evaluate.judge(game.tables, at, np.zeros((len(game.players), 1), np.int64))
    return at


def quadratic(game, state, side):
    """Return the Hessian and gradient that the solver uses for the first player's margin."""
    gradient, across = np.zeros((2, game.state_size))
    curvature = compiled_quadratic(game.tables, measured(game, state), side, gradient, across)
    return curvature * np.outer(across, across), gradient


@given(games.seeds)
def test_jacobians_of_a_bicycle_a_pedestrian_and_a_users_model(seed):
    game, random = games.crossing(dt=0.25), np.random.default_rng(seed)
    n, m = game.state_size, game.control_size
    state, control = random.uniform(-5, 5, n), random.uniform(-3, 3, m)
    state[3] /= 5  # the steering angle stays clear of the tangent's poles
    AB, kept = np.eye(n, n + 1 + m), np.concatenate([state, control])
    compiled_jacobians(game.tables, state, control, measured(game, state).trig[0], AB, np.zeros((2, n)))
    A, B = textbook.linearize(game, state, control)
    np.testing.assert_allclose(AB, np.hstack([A, np.zeros((n, 1)), B]), atol=1e-7)
    np.testing.assert_array_equal(np.concatenate([state, control]), kept)


@given(games.primitives, games.seeds)
@example(Where(games.wavy_bank), 0)
def test_gradients_of_every_kind_of_margin(region, seed):
    game = games.with_regions(region, region)
    for state in games.random_states(seed, 3):
        for side, margin in enumerate(textbook.margin_functions(game, game.players[0])):
            expected = textbook.jacobian(lambda x, margin=margin: np.float64(margin(x, STEP)), state, 1e-7)
            np.testing.assert_allclose(quadratic(game, state, side)[1], expected, atol=1e-6)


@given(games.shapes, games.seeds)
def test_curvature_is_the_convex_part_of_the_hessian(shape, seed):
    region, state = Inside("walker", shape), games.random_states(seed, 1)[0]
    game = games.with_regions(region, region)
    for side, margin in enumerate(textbook.margin_functions(game, game.players[0])):
        expected, _ = textbook.quadratize(margin, state, STEP)
        np.testing.assert_allclose(quadratic(game, state, side)[0], expected, atol=1e-5)


@pytest.mark.parametrize("side", [TARGET, FAILURE])
@pytest.mark.parametrize("region", [Inside("car", Disk((0.0, 0.0), 1.0)), Collision("car", "walker")])
def test_a_distance_of_zero_still_has_a_direction(region, side):
    hessian, gradient = quadratic(games.with_regions(region, region), np.zeros(7), side)
    assert np.isfinite(hessian).all()
    assert np.linalg.norm(gradient[:2]) == pytest.approx(1.0)
