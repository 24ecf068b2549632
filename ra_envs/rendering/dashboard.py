"""The part of a frame that tells how each agent is doing, and plots the margins over time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ra_envs.rendering import geometry, palette
from ra_envs.rendering.canvas import Canvas
from ra_envs.rendering.moment import Moment
from ra_envs.rendering.palette import MUTED, RULE, WHITE, Colour
from ra_envs.rendering.scene import multiples, round_step
from ra_envs.simulation.trace import Trace
from ra_solvers.checks import MAX_MAGNITUDE, Floats

ROW, SHORT_ROW = 36.0, 15.0  # points of an agent's entry, on two lines and on one
MOST_ROWS = 6  # agents that can have two lines each


class Chart(NamedTuple):
    """What tells the chart of one margin from that of the other."""

    title: str
    legend: str
    absent: str  # shown while no agent has had such a set
    colour: Colour
    side: int  # of zero on which the margin's set lies

    def margins(self, trace: Trace) -> Floats:
        return trace.target if self.side < 0 else trace.failure


TARGET = Chart("Target margin", "reached", "the target is not open yet", palette.SUCCESS, -1)
FAILURE = Chart("Failure margin", "failed", "nothing to avoid yet", palette.FAILURE, 1)


def row_height(agents: int) -> float:
    """Give the height of an agent's entry in a list of that many."""
    return ROW if agents <= MOST_ROWS else SHORT_ROW


def draw_agent(canvas: Canvas, moment: Moment, index: int, left: float, top: float, width: float) -> None:
    """Write an agent's name, speed and outcome."""
    game = moment.game
    player, (words, colour) = game.players[index], moment.status(game.agents[index])
    canvas.fill(geometry.circle((left + 5, top + 8), 4.5, coarse=True), moment.colour(index))
    left, width = left + 15, width - 15
    if row_height(len(game.players)) == SHORT_ROW:
        used = canvas.text(player.name, (left, top + 8), 10, bold=True, width=0.4 * width) + 6
        canvas.text(words, (left + used, top + 8), 10, colour, width=width - used)
        return
    speed = f"{_speed(moment, index):.1f} m/s"
    used = canvas.text(speed, (left + width, top + 8), 11, MUTED, anchor="midright")
    canvas.text(player.name, (left, top + 8), 12, bold=True, width=width - used - 6)
    canvas.text(words, (left, top + 23), 11, colour, width=width)


def _speed(moment: Moment, index: int) -> float:
    model, entries = moment.game.players[index].model, moment.game.state_slices[index]
    if moment.game.agents[index] in moment.trace.failed_at:
        return 0.0
    if model.speed:
        return float(moment.states[-1, entries][model.entry(model.speed)])
    way = moment.trace.states[-2:, entries][:, :2]
    return float(np.hypot(*(way[-1] - way[0]))) / moment.game.dt


def _span(margins: Floats, side: int) -> tuple[float, float, float]:
    """Choose the bottom, top and tick of an axis. Depth within the set matters little, and is cut off."""
    outside = -side * margins[np.abs(margins) < MAX_MAGNITUDE]
    far = max(float(outside.max(initial=0.0)), 1e-3) if (outside > 0).any() else 1.0
    tick = round_step(far, 3)
    far = tick * math.ceil(far / tick - 1e-9)
    return (-0.3 * far, far, tick) if side < 0 else (-far, 0.3 * far, tick)


def draw_chart(
    canvas: Canvas,
    moment: Moment,
    traces: Sequence[Trace],
    chart: Chart,
    box: tuple[float, float, float, float],
) -> None:
    """Plot every agent's target or failure margin in a box: left, top, width and height in points."""
    game, whole = moment.game, moment.whole
    low, high, tick = _span(np.hstack([chart.margins(trace) for trace in traces]), chart.side)
    duration = whole.horizon * game.dt
    left, top, width, height = box[0] + 30, box[1] + 22, box[2] - 34, box[3] - 40

    def place(time: Floats | float, value: Floats | float) -> Floats:
        across = left + width * np.asarray(time) / duration
        down = top + height * (high - np.clip(value, low, high)) / (high - low)
        return np.stack(np.broadcast_arrays(across, down), axis=-1)

    canvas.text(chart.title, (box[0], box[1] + 8), 12, bold=True, width=box[2])
    zero, edge = float(place(0.0, 0.0)[1]), top + height if chart.side < 0 else top
    canvas.block(left, min(zero, edge), width, abs(edge - zero), palette.mix(chart.colour, WHITE, 0.88))
    for value in multiples(tick, low, high).tolist():
        y = float(place(0.0, value)[1])
        canvas.block(left, y - 0.4, width, 0.8, RULE if value else chart.colour)
        canvas.text(f"{value:g}".replace("-", "\N{MINUS SIGN}"), (left - 4, y), 9, MUTED, anchor="midright")
    canvas.text(chart.legend, (left + 4, (zero + edge) / 2), 10, chart.colour)
    for time in multiples(round_step(duration, max(width // 40, 1)), 0.0, duration).tolist():
        x = float(place(time, 0.0)[0])
        canvas.block(x - 0.4, top + height, 0.8, 3, MUTED)
        canvas.text(f"{time:g}" if time else "0 s", (x, top + height + 10), 9, MUTED, anchor="center")
    for handover in game.handovers:
        if handover.step <= whole.horizon:
            canvas.line(
                place(handover.step * game.dt, np.array([low, high])), palette.HANDED_OVER, 1.4, 1, True
            )
    times = moment.so_far(np.arange(whole.step + 1, dtype=np.float64) * game.dt)
    values = moment.so_far(np.nan_to_num(chart.margins(whole).T, nan=high).clip(low, high))
    # A set that is not there at a step, such as a target outside its time, has no margin to plot.
    absent = moment.so_far((np.abs(chart.margins(whole).T) >= MAX_MAGNITUDE).astype(np.float64)) > 0.0
    if absent.all():
        canvas.text(
            chart.absent, (left + width / 2, top + height / 2), 10, MUTED, anchor="center", width=width
        )
    for index, agent in enumerate(game.agents):
        curve = place(times, values[:, index])[: moment.trace.failed_at.get(agent, len(times)) + 1]
        # Agents often share a margin, so each curve is thinner than the one under it.
        thickness = 2.6 - 1.2 * index / (len(game.agents) - 1) if len(game.agents) > 1 else 2.0
        colour, steps = palette.agent_colour(game, index), np.flatnonzero(~absent[: len(curve), index])
        for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1):
            canvas.line(curve[run], colour, thickness)
        if len(steps):
            canvas.fill(geometry.circle(curve[steps[-1]], 2.8, coarse=True), colour)
