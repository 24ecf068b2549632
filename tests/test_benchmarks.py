"""The benchmarks' judge and their peer, on which the published ratios rest. Nothing here is timed."""

import math

import numpy as np
import pytest

from benchmarks import games, scaling, speed, success
from benchmarks.fatrop import Fatrop, is_solution
from ra_envs import load_scenario
from ra_solvers import solve

FIELD = load_scenario("obstacle_field")
PEER = Fatrop(FIELD.game)
CLEAR_RUN = np.array([-10.0, 40.0, 0.0, 0.0, 8.0])  # coasts through the target, then into nothing for 3 s


def test_the_judge_wants_the_target_and_safety_after_it():
    coast = np.zeros((30, 2))
    assert is_solution(FIELD.game, CLEAR_RUN, coast)
    assert not is_solution(FIELD.game, CLEAR_RUN, coast[:10])
    assert not is_solution(FIELD.game, np.array([6.0, 35.0, math.pi / 2, 0.0, 8.0]), coast)
    assert not is_solution(FIELD.game, CLEAR_RUN, np.full((30, 2), math.nan))


def test_fatrop_goes_round_an_obstacle_within_the_limits_and_ends_in_the_target():
    start = np.array([8.0, 10.0, math.pi / 2, 0.0, 8.0])
    controls = PEER.solve(start, 40, PEER.guess(start, 40))
    assert not is_solution(FIELD.game, start, 0 * controls)
    assert is_solution(FIELD.game, start, controls)
    assert (np.abs(controls) <= FIELD.game.control_bound + 1e-6).all()
    assert math.dist(FIELD.game.rollout(start, controls)[-1, :2], (6, 40)) <= 2


def test_fatrop_gets_no_credit_for_a_target_out_of_range():
    assert not PEER.can_solve(np.array([6.0, 0.0, math.pi / 2, 0.0, 3.0]), 10)


def test_the_benchmarks_count_the_same_successes():
    assert (
        speed.sample({"tc": speed.tc(FIELD)}, 12)["tc"].solved
        == len(success.solved_by("tc", FIELD, range(12)))
        > 6
    )


def test_traced_memory_includes_the_work_arrays_of_a_game_already_solved():
    game, (start,), horizon = games.ring(2, 1)
    plan = solve(game, start, horizon)
    assert (
        scaling.peak_memory(game, start, horizon) > 4 * plan.gains.nbytes
    )  # the plan alone takes under twice


@pytest.mark.parametrize("make", games.UNTUNED)
def test_the_other_games_start_safe_and_are_not_solved_by_coasting(make):
    game, starts, horizon = make(20)
    assert game.margins(starts[:1]).target.min() > 0
    for start in starts:
        assert game.margins([start]).failure.max() < 0
        assert not is_solution(game, start, np.zeros((horizon, game.control_size)))
