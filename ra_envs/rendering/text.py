"""Lines of text as pygame surfaces."""

from __future__ import annotations

import functools
import importlib.util
from pathlib import Path

from ra_envs.rendering._pygame import pygame
from ra_envs.rendering.palette import Colour

MAX_CHARACTERS = 200  # more than fit on any line of a frame


@functools.lru_cache(maxsize=32)
def _font(size: int, bold: bool) -> pygame.font.Font:
    """Open Matplotlib's DejaVu Sans, which looks the same on every machine, without importing Matplotlib."""
    pygame.font.init()
    package = importlib.util.find_spec("matplotlib")
    if package and package.origin:
        name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
        path = Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / name
        if path.is_file():
            return pygame.font.Font(path, size)
    return pygame.font.Font(None, round(1.4 * size))  # pygame's own font runs small


def _working_font(size: int, bold: bool) -> pygame.font.Font:
    try:
        _font(size, bold).get_height()
    except pygame.error:  # other environments call pygame.quit() when they close, which voids every font
        _font.cache_clear()
    return _font(size, bold)


@functools.lru_cache(maxsize=512)
def lettering(words: str, size: int, colour: Colour, bold: bool, width: int) -> pygame.Surface:
    """Set one line in type `size` pixels high, cut short with an ellipsis if it is wider than `width`."""
    font = _working_font(size, bold)
    line = "".join(letter if letter.isprintable() else " " for letter in words[:MAX_CHARACTERS])
    while len(line) > 1 and font.size(line)[0] > width:
        line = line[:-2] + "…"
    return font.render(line if font.size(line)[0] else " ", True, colour)
