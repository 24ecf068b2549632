"""Measures an episode that has ended: fills in its rows of episodes.csv."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from evaluation.experiments.episodes import Episode
from evaluation.records.measures import COLUMNS, DRAWN, Record
from evaluation.records.provenance import toolchain, toolchain_name
from ra_solvers import AllOf, AnyOf, Collision, During, Game, Inside, Near, Region
from ra_solvers.games.regions import Named, Not


def _spatial(region: Region, agent: str) -> Region | None:
    """Keep the parts of a failure set whose depth is a distance from the agent's own body."""
    if isinstance(region, Collision):
        return region if agent in (region.player, region.other) else None
    if isinstance(region, Near | Inside):
        return region if region.player == agent else None
    if isinstance(region, Named | During | Not):
        inner = _spatial(region.region, agent)
        return inner and dataclasses.replace(region, region=inner)
    if isinstance(region, AnyOf | AllOf):
        parts = [kept for part in region.regions if (kept := _spatial(part, agent))]
        if parts and (isinstance(region, AnyOf) or len(parts) == len(region.regions)):
            return type(region)(*parts)
    return None


class Meter:
    """Measures the episodes of one game."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self._toolchain = toolchain_name(toolchain())
        # The failure margin itself mixes metres with the radians and m/s left before a limit.
        self._hazards = [_spatial(player.failure_region, player.name) for player in game.players]
        self._geometry = Game(
            dataclasses.replace(player, failure=hazard or AnyOf())
            for player, hazard in zip(game.players, self._hazards, strict=True)
        )

    def record(self, number: int, episode: Episode) -> Record:
        """Measure an episode that has ended. One that broke off counts as not reached, for every agent."""
        game, trace = self.game, episode.env.trace()
        depths = self._geometry.margins(trace.states).failure
        efforts = game.dt * np.square(trace.controls / game.control_scale)
        rows, times = [], []
        for player, agent in enumerate(game.agents):
            decisions, failed_at = episode.decisions[agent], trace.failed_at.get(agent)
            reached = agent in trace.reached_at and not episode.error
            last = trace.step if failed_at is None else failed_at
            spent = [float(f"{1e3 * seconds:.3g}") for seconds in decisions.seconds]
            row = {
                "reached": reached,
                "safe_after_target": reached and failed_at is None,
                "failed": failed_at is not None,
                "cause": trace.causes.get(agent, ""),
                "failure_time": None if failed_at is None else game.dt * failed_at,
                "time_to_target": game.dt * trace.reached_at[agent] if reached else None,
                "least_clearance": -depths[player, : last + 1].max() if self._hazards[player] else math.nan,
                "control_effort": efforts[:last, game.control_slices[player]].sum(),
                "horizon": trace.horizon,
                "decisions": len(spent),
                "iterations": decisions.iterations,
                "interventions": decisions.interventions,
                "decision_time_median_ms": np.median(spent) if spent else None,
                "decision_time_max_ms": max(spent, default=None),
                "error": episode.error,
                "computed_with": self._toolchain,
            }
            rows.append([row[name] for name in COLUMNS])
            times.append(spent)
        return Record(number, rows, times, trace.states.round(3).tolist() if number < DRAWN else None)
