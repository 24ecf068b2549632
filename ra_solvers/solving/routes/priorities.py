"""Joint first guesses: each player in turn takes the best drive that clears those chosen before it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from ra_solvers.checks import Floats
from ra_solvers.games.game import Game
from ra_solvers.games.players import Player
from ra_solvers.solving.routes.following import UNSAFE, Drives

ROOM = 1.5  # m between two bodies, under which a drive costs more
EVERY = 2  # steps between those at which bodies are compared
ORDERS = 6  # in which the players choose, at most


def _disks(player: Player, states: Floats) -> tuple[np.ndarray, float]:
    """Cover a body with disks: their centres as complex numbers, shape (..., steps, disks), and radius."""
    ahead, radius, states = np.array(player.disks), player.radius, states[..., ::EVERY, :]
    if box := player.rectangle:
        ahead, radius = box.ahead + box.length * np.array([-1, 0, 1]) / 3, radius + 0.6 * box.width
    heading = states[..., player.model.entry(player.model.heading), None] if player.model.heading else 0.0
    return states[..., :1] + 1j * states[..., 1:2] + ahead * np.exp(1j * heading), radius


def combine(game: Game, drives: Mapping[int, Drives], others: Floats) -> Iterator[dict[int, int]]:
    """Yield choices of a drive for each player that has some, the best first.

    Args:
        others: Joint states, shape (T + 1, n), that say where the remaining players will be.
    """
    bodies = [
        _disks(player, drives[i].states if i in drives else others[None, :, game.state_slices[i]])
        for i, player in enumerate(game.players)
    ]
    known: dict[tuple[int, int, int], Floats] = {}

    def crowding(mine: int, other: int, theirs: int) -> Floats:
        if (mine, other, theirs) not in known:
            apart = np.abs(bodies[mine][0][..., None] - bodies[other][0][theirs, :, None, :]).min(axis=(2, 3))
            gaps = apart - bodies[mine][1] - bodies[other][1]
            close = EVERY * game.dt * np.square(np.maximum(ROOM - gaps, 0.0)).sum(axis=1)
            known[mine, other, theirs] = close + UNSAFE * (gaps[:, 1:].min(axis=1, initial=1.0) < 0.0)
        return known[mine, other, theirs]

    players, found = list(drives), {}
    orders = [(players[k:] + players[:k])[::way] for way in (1, -1) for k in range(len(players))]
    for order in orders[:ORDERS]:
        chosen = {i: 0 for i in range(len(game.players)) if i not in drives}
        for i in order * 2:  # on the second round, each sees all the others
            costs = drives[i].costs + sum(crowding(i, *other) for other in chosen.items() if other[0] != i)
            chosen[i] = int(costs.argmin())
        pairs = [
            (i, j) for i, j in itertools.permutations(chosen, 2) if i in drives and (j not in drives or i < j)
        ]
        total = sum(drives[i].costs[chosen[i]] for i in players) + sum(
            crowding(i, j, chosen[j])[chosen[i]] for i, j in pairs
        )
        found[tuple(chosen[i] for i in players)] = total
    if len(players) == 1:
        found = {(k,): cost for k, cost in enumerate(costs)}
    for choice in sorted(found, key=found.__getitem__):
        yield dict(zip(players, choice, strict=True))
