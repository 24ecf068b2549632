"""Intervals and tests against their definitions and worked examples."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluation.records import statistics

counts = st.integers(0, 300)


def outcomes(both, only_first, only_second, neither):
    return np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], [both, only_first, only_second, neither], axis=1)


@given(counts, st.integers(1, 10**6))
def test_wilson_ends_are_where_the_score_test_just_rejects(hits, misses):
    total = hits + misses
    for end in set(statistics.wilson(hits, total)) - {0.0}:
        assert abs(hits - total * end) / np.sqrt(total * end * (1 - end)) == pytest.approx(1.959964)


def test_mcnemar_by_hand():
    assert statistics.mcnemar(1, 5) == pytest.approx(2 * (1 + 6) / 64)
    assert statistics.mcnemar(0, 0) == 1


def test_a_rate_of_nothing_is_unknown_and_not_zero():
    assert statistics.rate([]) == (0, 0, None, None, None)
    assert statistics.rate([1, 1, 1])[:3] == (3, 3, 1.0)


@pytest.mark.parametrize(
    ("table", "interval"), [((36, 12, 2, 0), (0.0569, 0.3404)), ((20, 12, 2, 16), (0.0562, 0.3292))]
)
def test_paired_interval_of_worked_tables(table, interval):
    result = statistics.paired(*outcomes(*table))
    assert result[:4] == (50, 12, 2, 0.2)
    assert (result.low, result.high) == pytest.approx(interval, abs=5e-5)


@given(counts, counts, counts, st.integers(1, 300))
def test_swapping_the_policies_mirrors_the_difference(both, only_first, only_second, neither):
    first, second = outcomes(both, only_first, only_second, neither)
    forth, back = statistics.paired(first, second), statistics.paired(second, first)
    assert -1 <= forth.low <= forth.difference <= forth.high <= 1
    assert (back.low, back.high, back.p_value) == pytest.approx((-forth.high, -forth.low, forth.p_value))


def test_paired_interval_covers_the_truth_about_95_times_in_100():
    tables = np.random.default_rng(0).multinomial(100, [0.7, 0.15, 0.05, 0.1], size=1500)
    results = [statistics.paired(*outcomes(*table)) for table in tables]
    assert 0.935 < np.mean([result.low <= 0.1 <= result.high for result in results]) < 0.975


@given(st.lists(st.integers(0, 30), min_size=1, max_size=300), st.sampled_from([50, 99]))
def test_percentile_of_counts_matches_numpy(sample, percent):
    expected = np.percentile(sample, percent, method="inverted_cdf")
    assert statistics.percentile(Counter(sample), percent) == expected
