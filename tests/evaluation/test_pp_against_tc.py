"""Each of these fails if Algorithms 2 and 3 change places: in the subroutine, a solve, a policy, the harness.

Both methods always get the same settings, with the algorithms as printed.
"""

import numpy as np

import ra_envs
from evaluation import compare
from ra_solvers import MPCPolicy, solve, solve_batch

METHODS = ("pp", "tc")
NEAR_THE_TARGET = [7.8, 33.0, np.pi / 2, 0.0, 5.0]  # coasting grazes it at step 14


def field():
    return ra_envs.load_scenario("obstacle_field", control_limits=False)


def test_only_tcs_subroutine_gives_feedback_after_the_target():
    game = field().game
    pp, tc = (
        solve(game, NEAR_THE_TARGET, 30, method=method, preset="paper", max_iterations=0)
        for method in METHODS
    )
    assert np.array_equal(pp.states, tc.states)
    assert pp.gains[:10].any()
    assert not pp.gains[15:].any()
    assert tc.gains[15:].any(axis=(1, 2)).all()


def test_solving_until_safe_succeeds_more_often_with_tc():
    scenario = field()
    starts, horizons = zip(*map(scenario.sample_start, range(100)), strict=True)
    pp, tc = (
        sum(
            plan.status == "success"
            for plan in solve_batch(
                scenario.game, starts, horizons, method=method, preset="paper", stop="safe", workers=1
            )
        )
        for method in METHODS
    )
    assert tc >= pp + 8


def test_only_tcs_policy_answers_noise_after_the_target():
    def late_actions(method):
        env = ra_envs.parallel_env(field(), disturbance="mild")
        policy = MPCPolicy(env, method=method, preset="paper", stop="reach", replan_every=None)
        observations, _ = env.reset(seed=0, options={"state": NEAR_THE_TARGET, "horizon": 20})
        taken = []
        while env.agents:
            taken.append(policy.predict(observations["car_0"])[0])
            observations, *_ = env.step({"car_0": taken[-1]})
        assert not policy.plan.controls.any()  # the plan is to coast, so any action is feedback
        return np.array(taken[15:])

    pp, tc = map(late_actions, METHODS)
    assert not pp.any()
    assert tc.any(axis=1).all()


def test_the_harness_finds_tc_safer_when_both_stop_at_the_first_reach(home, no_figures):
    equal = {"preset": "paper", "stop": "reach", "control_limits": False}
    policies = [f"{method}:replan_every=never" for method in METHODS]
    results = compare("obstacle_field", policies, options=equal, episodes=150)
    pp, tc = (result["team"]["safe_after_target"]["hits"] for result in results.summary["results"])
    assert tc >= pp + 5
