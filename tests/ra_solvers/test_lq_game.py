"""The compiled LQ game against LQR for one player, and against unilateral deviations for several."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from ra_solvers.ilq import lq_game
from ra_solvers.kernels.simd import aligned_zeros
from tests.ra_solvers import games, textbook


class LQGame(NamedTuple):
    """Player i pays x'Q_i x / 2 + q_i'x at steps 1 ... T, and R_j u_j^2 / 2 + r_j u_j for its controls."""

    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    q: np.ndarray
    R: np.ndarray
    r: np.ndarray
    owners: np.ndarray  # (T, m)


def random_game(seed, players, n, m, horizon):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(players, n, n))
    return LQGame(
        A=np.eye(n) + 0.2 * random.normal(size=(n, n)) / np.sqrt(n),
        B=random.normal(size=(n, m)),
        Q=roots @ roots.transpose(0, 2, 1) / n,
        q=random.normal(size=(players, n)),
        R=random.uniform(0.5, 2.0, m),
        r=random.normal(size=m),
        owners=random.integers(players, size=(horizon, m)),
    )


@numba.njit(error_model="numpy")
def solve_stage(stage, law, open_loop):
    for j in range(len(stage.R)):
        lq_game.write_condition(stage, j)
    lq_game.solve_conditions(stage, law)
    size = stage.Z.shape[1] // len(stage.Z)
    for player in range(len(stage.Z)):
        if open_loop:
            lq_game.propagate_open_loop(stage, law, player, player * size, (player + 1) * size)
        else:
            lq_game.propagate(stage, law, player)


def solve(game, open_loop=False):
    """Return K and k of u = -K x - k, by the compiled stages."""
    n, m = game.B.shape
    stage, laws = lq_game.make_stage(len(game.Q), n, m), aligned_zeros(len(game.owners), n + 1 + m, n + 1)
    stage.AB[:n, :n], stage.AB[:n, n + 1 : n + 1 + m] = game.A, game.B
    stage.R[:], stage.r[:] = game.R, game.r
    for t in reversed(range(len(laws))):
        stage.Z[:, :, :n] += game.Q
        stage.Z[:, :, n] += game.q
        stage.owners[:] = game.owners[t]
        solve_stage(stage, laws[t], open_loop)
    return laws[:, n + 1 :, :n], laws[:, n + 1 :, n]


def cost(game, K, k, state, player):
    total = 0.0
    for t, owners in enumerate(game.owners):
        u = -K[t] @ state - k[t]
        state = game.A @ state + game.B @ u
        total += (game.R * u**2 / 2 + game.r * u)[owners == player].sum()
        total += state @ game.Q[player] @ state / 2 + game.q[player] @ state
    return total


@pytest.mark.parametrize(("n", "m"), [(2, 1), (5, 2), (7, 3), (8, 4), (17, 9)])
def test_one_player_over_a_long_horizon_has_the_gain_of_lqr(n, m):
    game = random_game(n, 1, n, m, horizon=400)
    P = solve_discrete_are(game.A, game.B, game.Q[0], np.diag(game.R))
    expected = np.linalg.solve(np.diag(game.R) + game.B.T @ P @ game.B, game.B.T @ P @ game.A)
    np.testing.assert_allclose(solve(game)[0][0], expected, atol=1e-8)


@given(games.seeds, st.integers(1, 4), st.integers(2, 18), st.integers(1, 9))
def test_no_player_gains_by_deviating_alone(seed, players, n, m):
    game, random = random_game(seed, players, n, m, horizon=5), np.random.default_rng(seed + 1)
    K, k = solve(game)
    state = random.normal(size=n)
    for player in range(players):
        mine = game.owners == player
        dK, dk = (
            1e-4 * random.normal(size=K.shape) * mine[..., None],
            1e-4 * random.normal(size=k.shape) * mine,
        )
        less, same, more = (cost(game, K + s * dK, k + s * dk, state, player) for s in (-1, 0, 1))
        # A slope, however slight, would make one of two small opposite deviations pay.
        assert min(less, more) >= same - 1e-11 * (1 + abs(same))
        assert cost(game, K + 1e3 * dK, k + 1e3 * dk, state, player) >= same


@given(games.seeds, st.integers(2, 7))
def test_in_the_open_loop_solution_no_player_gains_while_the_others_keep_their_controls(seed, players):
    game, random = (
        random_game(seed, players, 3 * players, 2 * players, horizon=5),
        np.random.default_rng(seed),
    )
    own = np.eye(players)
    game = game._replace(
        A=game.A * np.kron(own, np.ones((3, 3))),
        B=game.B * np.kron(own, np.ones((3, 2))),
        owners=np.tile(np.repeat(range(players), 2), (5, 1)),
    )
    K, k = solve(game, open_loop=True)
    start = state = random.normal(size=3 * players)
    controls = np.empty_like(k)
    for t in range(len(k)):
        controls[t] = -K[t] @ state - k[t]
        state = game.A @ state + game.B @ controls[t]
    for player in range(players):
        change = 1e-4 * random.normal(size=k.shape) * (game.owners == player)
        less, same, more = (cost(game, 0 * K, s * change - controls, start, player) for s in (-1, 0, 1))
        assert min(less, more) >= same - 1e-11 * (1 + abs(same))


def test_a_deviation_does_pay_against_a_spoiled_strategy():
    game = random_game(0, 2, 4, 3, horizon=5)
    K, k = solve(game)
    spoiled = k + 0.01 * (game.owners == 0)
    assert cost(game, K, k, np.ones(4), 0) < cost(game, K, spoiled, np.ones(4), 0) - 1e-5


def test_conditions_that_need_a_row_exchange_are_solved():
    # Each player's cost is flat in its own control at first order, and fixed through the other's.
    Q = np.array([[[0.0, 1.0], [1.0, 0.0]]] * 2)
    game = LQGame(np.eye(2), np.eye(2), Q, np.eye(2), np.zeros(2), np.zeros(2), np.array([[0, 1]]))
    K, k, _, _ = textbook.coupled_riccati(game.A, game.B, game.R, game.r, game.owners[0], game.Q, game.q)
    np.testing.assert_allclose(np.dstack(solve(game))[0], np.column_stack([K, k]), atol=1e-12)
