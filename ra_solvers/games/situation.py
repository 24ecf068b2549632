"""The part of an observation that planners read.

An observation is features for learners followed by n + 2 + 2N entries: the joint state, the step, the
steps left, then a 0 or 1 for each player that has reached, and for each that has stopped.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ra_solvers import checks
from ra_solvers.checks import Floats, InputError
from ra_solvers.games.game import Game


class Situation(NamedTuple):
    """All that a planner needs to know of an episode."""

    state: Floats  # (n,)
    step: int  # since the episode began
    steps_left: int
    reached: tuple[str, ...]
    stopped: tuple[str, ...]

    def follows(self, last: Situation) -> bool:
        """Tell whether this can be a later step of the same episode, or the same step seen again."""
        if self.step + self.steps_left != last.step + last.steps_left:
            return False
        return self.step > last.step or (self[1:] == last[1:] and np.array_equal(self.state, last.state))


def situation_size(game: Game) -> int:
    """Count the entries at the end of an observation that describe the situation."""
    return game.state_size + 2 + 2 * len(game.players)


def read_situation(game: Game, observation: ArrayLike) -> Situation:
    """Decode one observation."""
    values, size = checks.finite_array("the observation", observation, (-1,)), situation_size(game)
    if len(values) < size:
        raise InputError(
            f"the observation has {len(values)} entries; those of {game.name} have at least {size}"
        )
    tail = values[-size:]
    step, steps_left, *flags = tail[game.state_size :].tolist()
    if step % 1 or steps_left % 1 or min(step, steps_left) < 0 or not set(flags) <= {0.0, 1.0}:
        raise InputError(
            f"the observation does not end with the situation of {game.name}; "
            "pass it as the environment gave it, not normalised or from another scenario. "
            "The -v1 ids give the features alone, unless they are made with observation='full'"
        )
    return Situation(
        state=tail[: game.state_size],
        step=int(step),
        steps_left=int(steps_left),
        reached=tuple(agent for agent, flag in zip(game.agents, flags, strict=False) if flag),
        stopped=tuple(a for a, flag in zip(game.agents, flags[len(game.agents) :], strict=True) if flag),
    )


def read_batch(
    game: Game, agent: str, observation: ArrayLike, episode_start: ArrayLike | None
) -> list[tuple[Situation, bool]]:
    """Decode one observation or a batch, as given to `predict`, with whether each row starts an episode."""
    if isinstance(observation, dict):
        raise InputError(f"the observation is a dict; expected one agent's: observations[{agent!r}]")
    situations = [read_situation(game, row) for row in np.atleast_2d(observation)]
    starts = [False] * len(situations) if episode_start is None else np.ravel(episode_start).tolist()
    if len(starts) != len(situations):
        raise InputError(f"episode_start has {len(starts)} entries for {len(situations)} observations")
    return list(zip(situations, starts, strict=True))
