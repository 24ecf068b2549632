"""What is recorded of an episode: the columns of episodes.csv."""

from __future__ import annotations

from typing import Any, NamedTuple

COLUMNS: dict[str, type] = {
    "reached": int,
    "safe_after_target": int,
    "failed": int,
    "cause": str,
    "failure_time": float,  # s
    "time_to_target": float,  # s
    "least_clearance": float,  # m
    "control_effort": float,  # s
    "horizon": int,
    "decisions": int,
    "iterations": int,
    "interventions": int,
    "decision_time_median_ms": float,
    "decision_time_max_ms": float,
    "error": str,
    "own_safety": int,
    "own_cause": str,
    "pushed_into_failure": int,
    "peak_lateral_acceleration": float,  # m/s²
    "peak_jerk": float,  # m/s³
    "computed_with": str,  # a key of toolchains.json
}
COLUMNS_OF_FORMAT = {1: list(COLUMNS)[: list(COLUMNS).index("error") + 1], 2: list(COLUMNS)}
DRAWN = 50  # episodes of each cell, from the first, whose trajectories are kept


class Record(NamedTuple):
    """An episode, as a worker sends it back."""

    episode: int
    rows: list[list[Any]]  # for each agent, a value or None for each of COLUMNS
    decision_times: list[list[float]]  # for each agent, in ms
    states: list[list[float]] | None
