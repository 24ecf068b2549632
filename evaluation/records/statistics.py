"""Rates with their intervals, and paired comparisons of two policies on the same episodes."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

CONFIDENCE = 0.95


class Rate(NamedTuple):
    """A share of episodes and its 95% Wilson interval. All three are None when there is no episode."""

    hits: int
    total: int
    rate: float | None
    low: float | None
    high: float | None


class Difference(NamedTuple):
    """The first policy's rate minus the second's, over the episodes that both played."""

    pairs: int
    only_first: int  # episodes in which the first succeeded and the second did not
    only_second: int
    difference: float
    low: float
    high: float
    p_value: float


@functools.cache  # a large experiment asks for the same few counts again and again
def wilson(hits: int, total: int) -> tuple[float, float]:
    """Find the 95% score interval of a binomial proportion (Wilson, 1927)."""
    low, high = stats.binomtest(hits, total).proportion_ci(CONFIDENCE, "wilson")
    return float(low), float(high)


def rate(outcomes: ArrayLike) -> Rate:
    """Count the successes among outcomes of 0 and 1."""
    hits, total = int(np.count_nonzero(outcomes)), int(np.size(outcomes))
    return Rate(hits, total, hits / total, *wilson(hits, total)) if total else Rate(0, 0, None, None, None)


@functools.cache
def mcnemar(only_first: int, only_second: int) -> float:
    """Give the exact two-sided p-value for the hypothesis that either kind of disagreement is as likely."""
    disagreements = only_first + only_second
    return float(stats.binomtest(only_first, disagreements).pvalue) if disagreements else 1.0


def paired(first: ArrayLike, second: ArrayLike) -> Difference:
    """Compare two policies' outcomes, given episode by episode.

    The interval combines the two Wilson intervals, allowing for their correlation (Newcombe's method 10).
    """
    x, y = np.asarray(first, bool), np.asarray(second, bool)
    both, only_x, only_y, neither = (int(np.sum(cell)) for cell in (x & y, x & ~y, ~x & y, ~x & ~y))
    total, hits_x, hits_y = len(x), both + only_x, both + only_y
    association: float = both * neither - only_x * only_y
    if association > 0:
        association = max(association - total / 2, 0)
    scale = math.sqrt(hits_x * (total - hits_x) * hits_y * (total - hits_y))
    correlation = association / scale if scale else 0.0

    def reach(a: float, b: float) -> float:
        return math.sqrt(max(a * a - 2 * correlation * a * b + b * b, 0.0))

    rate_x, rate_y = hits_x / total, hits_y / total
    (low_x, high_x), (low_y, high_y) = wilson(hits_x, total), wilson(hits_y, total)
    difference = (only_x - only_y) / total
    low = difference - reach(rate_x - low_x, high_y - rate_y)
    high = difference + reach(high_x - rate_x, rate_y - low_y)
    return Difference(total, only_x, only_y, difference, low, high, mcnemar(only_x, only_y))


def spread(values: ArrayLike) -> dict[str, float] | None:
    """Describe the values that are not NaN, if there are any."""
    known = np.asarray(values, float)
    known = known[~np.isnan(known)]
    if not known.size:
        return None
    measures = {"mean": known.mean(), "median": np.median(known), "min": known.min(), "max": known.max()}
    return {"count": known.size} | {name: float(f"{value:.6g}") for name, value in measures.items()}


def percentile(counts: Mapping[float, int], percent: float) -> float:
    """Find the least value that is at or above `percent` of a sample, given as each value's count."""
    values = sorted(counts)
    seen = np.cumsum([counts[value] for value in values])
    return values[int(np.searchsorted(100 * seen, percent * seen[-1]))]
