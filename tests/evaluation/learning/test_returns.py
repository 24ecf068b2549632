"""Returns, against cases worked by hand and against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluation.learning.returns import look_ahead, margin_returns, reward_returns

seeds = st.integers(0, 2**32)


def column(*values):
    return np.array(values)[:, None]


def episode(target, failure, *, discount, trace=1.0, values=None, reached=False):
    """Return the margin returns of one whole episode."""
    last = column(*[False] * (len(target) - 1), True)
    return margin_returns(
        column(*target).astype(float),
        column(*failure).astype(float),
        column(*(values or [99.0] * (len(target) + 1))),
        last=last,
        reached=np.full_like(last, reached),
        discount=discount,
        trace=trace,
    ).ravel()


def test_the_backup_of_an_episode_that_reaches_and_then_fails():
    # y2 = max(3, 1) = 3
    # y1 = 0.1 max(-1, -2) + 0.9 max(-2, min(-1, 3)) = -1: the later failure does not undo reaching
    # y0 = 0.1 max(4, -3) + 0.9 max(-3, min(4, -1)) = -0.5
    assert episode([4, -1, 3], [-3, -2, 1], discount=0.9) == pytest.approx([-0.5, -1, 3])


def test_the_backup_of_a_path_through_an_obstacle():
    # y2 = max(-2, -1) = -1
    # y1 = 0.5 max(1, 2) + 0.5 max(2, min(1, -1)) = 2
    # y0 = 0.5 max(4, -1) + 0.5 max(-1, min(4, 2)) = 3
    assert episode([4, 1, -2], [-1, 2, -1], discount=0.5) == pytest.approx([3, 2, -1])


def test_the_backup_trusts_the_critic_but_not_past_the_horizon():
    # y1 = max(5, -1) = 5 whatever the critic says next; y0 = 0.5 * 6 + 0.5 max(-1, min(6, 2)) = 4
    found = episode([6, 5], [-1, -1], discount=0.5, trace=0.0, values=[0.0, 2.0, -50.0])
    assert found == pytest.approx([4, 5])


def test_loitering_in_safety_earns_nothing():
    assert episode([2] * 50, [-9] * 50, discount=0.9) == pytest.approx([2] * 50)


def test_after_reaching_only_safety_counts():
    # y1 = 1; y0 = 0.5 * -3 + 0.5 max(-3, 1) = -1
    assert episode([7, 8], [-3, 1], discount=0.5, reached=True) == pytest.approx([-1, 1])


@given(seeds, st.integers(1, 12))
def test_without_discount_the_backup_is_the_reach_avoid_objective(seed, steps):
    target, failure = np.random.default_rng(seed).normal(size=(2, steps))
    objective = min(max(target[t], *failure[: t + 1]) for t in range(steps))
    assert episode(target, failure, discount=1.0)[0] == pytest.approx(objective)


def n_step_return(rewards, values, last, t, steps):
    total = 0.0
    for k, row in enumerate(range(t, min(t + steps, len(rewards)))):
        total += 0.9**k * rewards[row]
        if last[row]:
            return total
    return total + 0.9 ** (k + 1) * values[row + 1]


def random_rollout(seed):
    random = np.random.default_rng(seed)
    return random.normal(size=(6, 1)), random.normal(size=(7, 1)), random.random((6, 1)) < 0.25


@given(seeds, st.floats(0, 1))
def test_lambda_returns_are_the_weighted_mean_of_n_step_returns(seed, trace):
    rewards, values, last = random_rollout(seed)
    weights = [(1 - trace) * trace**n for n in range(5)] + [trace**5]
    expected = [
        sum(weight * n_step_return(rewards, values, last, t, n + 1) for n, weight in enumerate(weights))
        for t in range(6)
    ]
    found = reward_returns(rewards, values, last=last, discount=0.9, trace=trace)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@given(seeds, st.integers(1, 8))
def test_looking_ahead_gives_n_step_returns(seed, steps):
    rewards, values, last = random_rollout(seed)
    sums, weights, rows = look_ahead(rewards, last=last, discount=0.9, steps=steps)
    expected = [n_step_return(rewards, values, last, t, steps) for t in range(6)]
    np.testing.assert_allclose(sums + weights * values[rows, 0], expected, atol=1e-12)
