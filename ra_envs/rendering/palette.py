"""The colours of every picture, as (red, green, blue) from 0 to 255."""

from __future__ import annotations

import colorsys

from ra_solvers import Game

Colour = tuple[int, int, int]

WHITE = (255, 255, 255)
INK = (33, 41, 52)
MUTED = (106, 116, 130)
RULE = (216, 221, 228)
GROUND = (246, 247, 244)
GRID = (232, 235, 230)
VERGE = (229, 237, 222)
ROAD = (203, 208, 215)
KERB = (150, 158, 169)
OBSTACLE = (122, 130, 142)
OBSTACLE_EDGE = (84, 92, 104)
PROGRESS = (64, 150, 240)
SUCCESS = (20, 132, 82)
FAILURE = (208, 32, 48)
HANDED_OVER = (236, 184, 16)
ADVERSARY = (178, 42, 66)

# As in the paper, red is kept for an adversary and yellow for a hand-over.
_AGENTS = (
    (24, 110, 200),
    (226, 108, 20),
    (142, 72, 190),
    (0, 148, 140),
    (214, 84, 156),
    (128, 92, 56),
    (104, 140, 24),
    (52, 60, 124),
)
_GOLDEN_TURN = 0.382  # of the hue circle; no multiple of it comes back to an earlier hue
ACCENTS = (SUCCESS, FAILURE, HANDED_OVER, ADVERSARY, *_AGENTS)


def agent_colour(game: Game, index: int) -> Colour:
    """Give each player of a game its own colour."""
    if game.players[index].adversary and not any(player.adversary for player in game.players[:index]):
        return ADVERSARY
    if index < len(_AGENTS):
        return _AGENTS[index]
    red, green, blue = (round(255 * part) for part in colorsys.hsv_to_rgb(index * _GOLDEN_TURN % 1, 0.6, 0.7))
    return red, green, blue


def body_colour(game: Game, index: int, step: float) -> Colour:
    """Give a body its player's colour until it is handed over."""
    handed = any(each.body == game.agents[index] and step >= each.step for each in game.handovers)
    return HANDED_OVER if handed else agent_colour(game, index)


def mix(colour: Colour, other: Colour, share: float) -> Colour:
    """Move `colour` a share of the way to `other`."""
    red, green, blue = (round(a + share * (b - a)) for a, b in zip(colour, other, strict=True))
    return red, green, blue
