"""A window on the screen, where there is one."""

from __future__ import annotations

import os
import sys
from typing import Any

from ra_envs.rendering._pygame import pygame
from ra_solvers.checks import InputError, whole_number

SMALLEST, LARGEST = (320, 240), (7680, 4320)  # pixels
_UNSEEN = ("dummy", "offscreen")  # SDL's drivers that show nothing


def check_size(size: Any) -> tuple[int, int]:
    """Return the width and height of a frame, in pixels."""
    if not isinstance(size, tuple | list) or len(size) != 2:
        raise InputError(f"size is {size!r}; expected (width, height) in pixels")
    width, height = map(whole_number, ("the width", "the height"), size, SMALLEST, LARGEST)
    return width, height


def has_screen() -> bool:
    """Tell whether a window would be seen."""
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"))
    if sys.platform == "linux" and not named:
        return False  # SDL would find the same, after complaining on stderr
    try:
        pygame.display.init()
    except pygame.error:
        return False
    return pygame.display.get_driver() not in _UNSEEN


def wants_no_screen() -> bool:
    """Tell whether the user has asked SDL to show nothing."""
    return os.environ.get("SDL_VIDEODRIVER") in _UNSEEN


class Window:
    """A resizable window, shrunk if need be to fit the screen. Several can be open at once."""

    def __init__(self, title: str, size: tuple[int, int]) -> None:
        pygame.display.init()
        room = pygame.display.get_desktop_sizes()[0]
        shrink = min(1.0, 0.95 * room[0] / size[0], 0.92 * room[1] / size[1])
        self._window = pygame.Window(title, [round(shrink * side) for side in size], resizable=True)
        self._window.minimum_size = SMALLEST
        self.is_open = True
        pygame.register_quit(self.close)  # other environments call pygame.quit() when they close

    @property
    def surface(self) -> pygame.Surface:
        """What `show` puts on the screen. Its size is the window's present one."""
        return self._window.get_surface()

    def show(self) -> None:
        self._window.flip()

    def events(self) -> list[pygame.Event]:
        """Take this window's events, and leave other windows their requests to close."""
        mine = []
        for event in pygame.event.get():
            if getattr(event, "window", None) in (None, self._window):
                mine.append(event)
            elif event.type == pygame.WINDOWCLOSE:
                pygame.event.post(event)
        return mine

    def close(self) -> None:
        if self.is_open and pygame.display.get_init():
            self._window.destroy()
        self.is_open = False
