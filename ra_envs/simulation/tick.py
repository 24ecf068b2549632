"""One tick of every world: move, measure the margins, and judge what happened."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from ra_envs.scenarios.sampler import Starts, draw_start
from ra_envs.simulation.arrays import ADVANCE, DIVERGED, DRAW, HOLD, NOT_YET, Worlds
from ra_envs.simulation.disturbing import add_noise, disturb
from ra_envs.simulation.rewards import reward
from ra_solvers.checks import MAX_MAGNITUDE, Floats
from ra_solvers.compiled import (
    FAILURE,
    FAR,
    PAIR,
    TARGET,
    Columns,
    Records,
    Tables,
    advance,
    compiled,
    inlined,
    kernel,
    larger,
    measure,
    orient,
    owner,
    smaller,
    worst_clause,
)
from ra_solvers.disturbances.effects import CONTROL_NOISE

# What a tick returns, unless it is the body for which no start was found.
DONE, BAD_ACTION, ENDED = -1, -2, -3


class Rules(NamedTuple):
    """What all worlds share besides the game."""

    effects: Records  # of EFFECT
    sources: Records  # (m,) of SOURCE
    reward: int


@inlined
def _limited(control: Any, value: float) -> float:
    limit = smaller(control.limit, FAR)  # so that no control overflows, even without limits
    return smaller(larger(value, -limit), limit)


@inlined
def _apply_actions(game: Tables, rules: Rules, at: Columns, worlds: Worlds, w: int) -> None:
    """Turn the agents' actions into the joint control."""
    step, stopped, applied, ring = at.steps[w], at.stopped[w], worlds.controls[w], worlds.queue.shape[1]
    for k in range(len(applied)):
        control, source = game.controls[k], rules.sources[k]
        action = worlds.actions[w, source.receiver if step >= control.handover else source.own]
        applied[k] = 0.0 if stopped >> owner(control, step) & 1 else _limited(control, action * control.scale)
        if source.delay:
            worlds.queue[w, step % ring, k] = applied[k]
            applied[k] = worlds.queue[w, (step - source.delay) % ring, k] if step >= source.delay else 0.0
        if stopped >> control.body & 1:
            applied[k] = 0.0
    if len(rules.effects):
        add_noise(rules.effects, CONTROL_NOISE, worlds.episodes[w], step, stopped, applied)
        for k in range(len(applied)):
            applied[k] = _limited(game.controls[k], applied[k])


@inlined
def _move(game: Tables, rules: Rules, at: Columns, worlds: Worlds, w: int) -> None:
    state, after = at.states[w], worlds.scratch[3]
    _apply_actions(game, rules, at, worlds, w)
    advance(game, state, worlds.controls[w], at.trig[w], at.stopped[w], after)
    if len(rules.effects):
        disturb(game, rules.effects, at, worlds, w, after)
    for player in range(len(game.bodies)):
        body = game.bodies[player]
        for entry in range(body.state, body.state + body.states):
            worlds.previous[w, entry] = state[entry]
            if abs(after[entry]) <= MAX_MAGNITUDE:
                state[entry] = after[entry]
            else:  # the entry keeps its last value, so that nothing that is returned holds NaN or inf
                worlds.outcomes[player, w].cause = DIVERGED
    at.steps[w] += 1


@inlined
def _begin(at: Columns, worlds: Worlds, w: int) -> None:
    at.steps[w] = at.stopped[w] = worlds.episodes[w].reached = 0
    for player in range(len(worlds.outcomes)):
        outcome = worlds.outcomes[player, w]
        outcome.cause = outcome.reached_at = outcome.failed_at = NOT_YET
        outcome.reached = False


@compiled
def _touches_stopped(game: Tables, at: Columns, w: int, player: int, stopped: int) -> bool:
    """Tell whether a player touches a stopped body, where its target is to collide with that body."""
    touches = False
    for k in range(game.margins[player, TARGET].first, game.margins[player, TARGET].stop):
        for p in range(game.clauses[k].first, game.clauses[k].stop):
            piece = game.pieces[p]
            if piece.kind == PAIR and piece.sign < 0.0 and at.depths[p, w] <= 0.0:
                pair = 1 << game.points[piece.point].body | 1 << game.points[piece.other].body
                touches |= pair & ~stopped == 1 << player
    return touches


@inlined
def _judge(game: Tables, rules: Rules, at: Columns, worlds: Worlds, w: int) -> None:
    """Note who reaches and who fails in a measured world, and reward them."""
    episode, step, stopped = worlds.episodes[w], at.steps[w], at.stopped[w]
    for player in range(len(game.bodies)):
        outcome = worlds.outcomes[player, w]
        progress, approaching = 0.0, not outcome.reached
        if not at.stopped[w] >> player & 1:  # a stopped player keeps its last margins
            progress = outcome.target - at.margins[player, TARGET, w]
            outcome.target, outcome.failure = at.margins[player, TARGET, w], at.margins[player, FAILURE, w]
            if outcome.failure > 0.0 or outcome.cause == DIVERGED:
                if outcome.cause != DIVERGED:
                    outcome.cause = game.clauses[worst_clause(game, at, w, player, FAILURE)].cause
                outcome.failed_at = step
                stopped |= 1 << player
            elif approaching and outcome.target <= 0.0:
                outcome.reached, outcome.reached_at = True, step
                episode.reached |= 1 << player
        # A reset can report neither a reward nor an end, so the first step reports those of the start.
        failed = outcome.failed_at != NOT_YET
        fails = failed and max(outcome.failed_at, 1) == step
        reaches = outcome.reached and max(outcome.reached_at, 1) == step
        outcome.reward = reward(rules.reward, progress, approaching, reaches, fails) if step else 0.0
        outcome.cost = 1.0 if fails else 0.0
        outcome.success = outcome.reached and not failed
        outcome.terminated = failed and step > 0
        outcome.truncated = not failed and step >= episode.horizon
    # A collision is no failure for an adversary, which would otherwise drive on through the body it has hit.
    for player in range(len(game.bodies)):
        if stopped and game.bodies[player].adversary and _touches_stopped(game, at, w, player, stopped):
            stopped |= 1 << player
    at.stopped[w] = stopped


@inlined
def _record(at: Columns, worlds: Worlds) -> None:
    row, n, m = worlds.log[at.steps[0]], at.states.shape[1], worlds.controls.shape[1]
    for k in range(n + m):
        row[k] = at.states[0, k] if k < n else worlds.controls[0, k - n]
    for player in range(len(worlds.outcomes)):
        row[n + m + 2 * player + TARGET] = worlds.outcomes[player, 0].target
        row[n + m + 2 * player + FAILURE] = worlds.outcomes[player, 0].failure


@inlined
def _all_finite(actions: Floats) -> bool:
    finite = True
    for value in actions.flat:
        finite &= math.isfinite(value)
    return finite


@kernel("the environments")
def tick(game: Tables, rules: Rules, starts: Starts, at: Columns, worlds: Worlds) -> int:
    """Carry out each world's order, and leave ADVANCE as its next. BAD_ACTION and ENDED change nothing."""
    if not _all_finite(worlds.actions):
        return BAD_ACTION
    for w in range(len(at.states)):
        if worlds.episodes[w].order == ADVANCE and at.steps[w] >= worlds.episodes[w].horizon:
            return ENDED
    for w in range(len(at.states)):
        episode = worlds.episodes[w]
        if episode.order == HOLD:
            continue
        if episode.order == ADVANCE:
            _move(game, rules, at, worlds, w)
        else:
            episode.number += 1
            if episode.order == DRAW:
                horizon, crowded = draw_start(starts, episode.seed, episode.number, at.states[w])
                if crowded >= 0:
                    return crowded
                episode.horizon = episode.fixed_horizon or horizon
            else:
                episode.horizon = episode.fixed_horizon
            episode.fixed_horizon = 0
            _begin(at, worlds, w)
        orient(game.bodies, at.states[w], at.trig[w])
    measure(game, at, len(at.states))
    for w in range(len(at.states)):
        if worlds.episodes[w].order != HOLD:
            _judge(game, rules, at, worlds, w)
        worlds.episodes[w].order = ADVANCE
    if len(worlds.log):
        _record(at, worlds)
    for w in range(len(at.states)):
        worlds.episodes[w].order = ADVANCE
    return DONE
