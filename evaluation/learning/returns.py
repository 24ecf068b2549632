"""What critics are fitted to: returns of rewards, and of the discounted reach-avoid backup.

Episodes are cut into rollouts of T steps. Row t holds what follows action t, and `values` has one row more,
for the state after the last action. The steps left are observed, so the horizon is a true end, and nothing
is bootstrapped there.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from evaluation.learning.network import Singles

Flags = NDArray[np.bool_]


def reach_avoid_backup(target: Singles, failure: Singles, future: Singles, discount: float) -> Singles:
    """Return y = (1 - gamma) max(l, g) + gamma max(g, min(l, V')). Lower is better.

    Its first term is what the game is worth if it ends now.
    """
    ending_now: Singles = np.maximum(target, failure)
    going_on: Singles = np.maximum(failure, np.minimum(target, future))
    return np.add((1 - discount) * ending_now, discount * going_on)


def safety_backup(failure: Singles, future: Singles, discount: float) -> Singles:
    """Return y = (1 - gamma) g + gamma max(g, V'), for an agent that has only to stay safe."""
    return (1 - discount) * failure + discount * np.maximum(failure, future)


def reward_returns(
    rewards: Singles, values: Singles, *, last: Flags, discount: float, trace: float
) -> Singles:
    """Return the lambda-returns of rewards, shape (T, B).

    Args:
        rewards: For each action, shape (T, B).
        values: The critic's estimates, shape (T + 1, B).
        last: Whether the action is the agent's last of its episode.
        discount: gamma.
        trace: lambda; 0 trusts the critic after one step, and 1 only where the rollout is cut.
    """
    returns, future = np.zeros_like(rewards), values[-1]
    for t in reversed(range(len(rewards))):
        returns[t] = rewards[t] + discount * np.where(last[t], 0, future)
        future = trace * returns[t] + (1 - trace) * values[t]
    return returns


def margin_returns(
    target: Singles,
    failure: Singles,
    values: Singles,
    *,
    last: Flags,
    reached: Flags,
    discount: float,
    trace: float,
) -> Singles:
    """Return the lambda-returns of the reach-avoid backup, or of the safety backup after reaching.

    Args:
        target: l after each action, shape (T, B).
        failure: g after each action, shape (T, B).
        values: The critic's estimates, shape (T + 1, B).
        last: Whether the action is the agent's last. No future follows, so its return is max(l, g).
        reached: Whether the agent had reached before the action.
        discount: gamma.
        trace: lambda.
    """
    returns, future = np.zeros_like(target), values[-1]
    for t in reversed(range(len(target))):
        seeking = reach_avoid_backup(target[t], failure[t], np.where(last[t], np.inf, future), discount)
        staying = safety_backup(failure[t], np.where(last[t], -np.inf, future), discount)
        returns[t] = np.where(reached[t], staying, seeking)
        future = trace * returns[t] + (1 - trace) * values[t]
    return returns


def look_ahead(
    rewards: Singles, *, last: Flags, discount: float, steps: int
) -> tuple[Singles, Singles, NDArray[np.int64]]:
    """Sum each action's next `steps` rewards, or fewer where its episode or the rollout ends.

    Returns:
        The discounted sums, the weights of the values that follow them (0 after an episode's end), and
        the rows at which to take those values; each of shape (T, B).
    """
    sums, weights = np.zeros_like(rewards), np.ones_like(rewards)
    rows = np.minimum(np.arange(len(rewards)) + steps, len(rewards))
    for ahead in range(min(steps, len(rewards))):
        within = slice(len(rewards) - ahead)
        sums[within] += weights[within] * rewards[ahead:]
        weights[within] *= np.where(last[ahead:], 0, discount)
    return sums, weights, np.broadcast_to(rows[:, None], rewards.shape)
