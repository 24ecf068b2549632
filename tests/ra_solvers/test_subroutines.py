"""The compiled PP and TC subroutines against a NumPy transcription of Algorithms 2 and 3."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.games import ring
from ra_solvers import Collision, Game, solve
from ra_solvers.solving import engine
from ra_solvers.solving.presets import Attempt
from tests.ra_solvers import games, textbook

PRINTED = Attempt()
WEIGHTS = {"eta": PRINTED.effort / 2, "damping": PRINTED.damping, "state_damping": PRINTED.state_damping}


def compiled_subroutine(game, start, controls, method):
    """Return the plan that these controls make, and the offsets k of the LQ solution around it."""
    plan = solve(
        game, start, len(controls), method=method, preset="paper", initial=controls, max_iterations=0
    )
    n, work = game.state_size, engine.idle_work(game)[-1][0]
    return plan, work.laws[: len(controls), n + 1 :, n]


def wobbly_controls(game, horizon, seed):
    return 0.15 * game.control_scale * np.random.default_rng(seed).normal(size=(horizon, game.control_size))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["pp", "tc"])
@pytest.mark.parametrize("case", games.CASES)
def test_gains_and_offsets_are_those_of_the_papers_algorithms(case, method, seed):
    make, start, horizon = games.CASES[case]
    game = make(control_limits=False)
    controls = wobbly_controls(game, horizon, seed)
    plan, offsets = compiled_subroutine(game, start, controls, method)
    states = textbook.roll_out(game, start, controls)
    K, k = textbook.subroutine(game, states, controls, method, **WEIGHTS)
    assert np.abs(K).max() > 0.1
    np.testing.assert_allclose(plan.states, states, atol=1e-10)
    np.testing.assert_allclose(plan.gains, K, atol=1e-4 * np.abs(K).max())
    np.testing.assert_allclose(offsets, k, atol=1e-4 * np.abs(k).max())


def test_the_block_structure_of_a_large_game_loses_nothing():
    game, (start,), _ = ring(4, 1)
    chasers = [replace(p, target=Collision(p.name, game.agents[i - 1])) for i, p in enumerate(game.players)]
    game, controls = Game(chasers, control_limits=False), wobbly_controls(game, 6, 0)
    plan, offsets = compiled_subroutine(game, start, controls, "tc")
    K, k = textbook.subroutine(game, plan.states, controls, "tc", **WEIGHTS)
    assert np.abs(K[:, :2, 5:]).max() > 1e-3
    np.testing.assert_allclose(plan.gains, K, atol=1e-4 * np.abs(K).max())
    np.testing.assert_allclose(offsets, k, atol=1e-4 * np.abs(k).max())


def test_past_the_pinch_point_only_tc_still_has_feedback():
    make, start, horizon = games.CASES["one_car"]
    game = make(control_limits=False)
    controls = wobbly_controls(game, horizon, 0)
    pinch = min(textbook.critical_times(game, game.players[0], textbook.roll_out(game, start, controls)))
    pp, tc = (compiled_subroutine(game, start, controls, method)[0].gains for method in ("pp", "tc"))
    assert 0 < pinch < horizon - 10
    np.testing.assert_allclose(pp[:pinch], tc[:pinch])
    assert not pp[pinch:].any()
    assert np.abs(tc[pinch:]).max(axis=(1, 2)).min() > 0


def test_a_control_at_its_limit_is_held_only_while_it_pushes_outward():
    game, far_behind = games.one_car(), [-8.0, -40.0, games.NORTH, 0.0, 12.0]
    for acceleration, held in ((6.0, True), (-6.0, False)):
        plan, offsets = compiled_subroutine(game, far_behind, np.tile([0.0, acceleration], (5, 1)), "tc")
        assert plan.gains[:4, 1].any() != held
        assert (offsets[:4, 1] == 0).all() if held else (offsets[:4, 1] < 0).all()
