"""The batched rollout against the textbook definitions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ra_solvers import InputError, rollout
from tests.ra_solvers import games, textbook


@settings(max_examples=10)
@given(st.sampled_from(list(games.CASES)), games.seeds)
def test_states_margins_and_values_are_those_of_the_definitions(case, seed):
    make, start, _ = games.CASES[case]
    game = make()
    controls = game.control_scale * np.random.default_rng(seed).normal(size=(3, 12, game.control_size))
    found = rollout(game, start, controls)
    for k, sequence in enumerate(controls):
        states = textbook.roll_out(game, start, np.clip(sequence, -game.control_bound, game.control_bound))
        target, failure = textbook.margins(game, states)
        np.testing.assert_allclose(found.states[k], states, atol=1e-9)
        np.testing.assert_allclose(found.values[k], list(map(textbook.objective, target, failure)), atol=1e-9)
        np.testing.assert_array_equal(found.safe[k], failure.max(axis=1) <= 0)


def test_the_step_and_stopped_bodies_count_as_in_a_single_rollout():
    make, start, _ = list(games.CASES.values())[-1]
    game = make()
    controls, stopped = np.full((1, 5, game.control_size), 0.3), game.agents[:1]
    found = rollout(game, start, controls, step=7, stopped=stopped)
    np.testing.assert_allclose(found.states[0], game.rollout(start, controls[0], stopped=stopped))
    np.testing.assert_allclose(
        found.failure[0], game.margins(found.states[0], step=7, stopped=stopped).failure
    )


def test_a_sequence_that_diverges_is_not_safe():
    game, start = games.one_car(control_limits=False), games.CASES["one_car"][1]
    found = rollout(game, start, np.full((1, 9, 2), 1e308))
    assert not found.safe.any()
    assert not found.reached.any()


def test_controls_of_the_wrong_shape_are_named():
    with pytest.raises(InputError, match=r"controls has shape \(9, 2\); expected \(any, any, 2\)"):
        rollout(games.one_car(), games.CASES["one_car"][1], np.zeros((9, 2)))
