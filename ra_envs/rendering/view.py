"""What an environment's `render` draws with."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from ra_envs.rendering._pygame import pygame
from ra_envs.rendering.moment import Moment, planned_ways
from ra_envs.rendering.painter import Painter, to_array
from ra_envs.rendering.video import Frame
from ra_envs.rendering.window import Window, check_size, has_screen, wants_no_screen
from ra_envs.scenarios.scenario import Scenario
from ra_envs.simulation.trace import Trace
from ra_solvers import Plan, checks

MODES = ("human", "rgb_array")
SIZE = (960, 720)  # pixels


class View:
    """Draws episodes of a scenario. A copy or a pickle of it draws the same, in a window of its own.

    Args:
        scenario: What is played.
        mode: "rgb_array" to return frames, or "human" to show them in a window at true speed.
        size: Width and height, in pixels.
        title: The heading of each frame. By default, the scenario's name.
    """

    def __init__(
        self,
        scenario: Scenario,
        mode: str = "rgb_array",
        *,
        size: tuple[int, int] = SIZE,
        title: str | None = None,
    ) -> None:
        if mode not in MODES:
            raise checks.unknown("render mode", mode, MODES)
        self.scenario, self.mode, self.size = scenario, mode, check_size(size)
        self.title = scenario.name if title is None else str(title)
        self._painter = Painter(scenario, self.title, scenario.description)
        self._window: Window | None = None
        self._unseen = False  # there is no screen, or the user has closed the window
        self._clock = pygame.time.Clock()

    def __getstate__(self) -> dict[str, Any]:
        return {"scenario": self.scenario, "mode": self.mode, "size": self.size, "title": self.title}

    def __setstate__(self, state: dict[str, Any]) -> None:
        View.__init__(self, **state)

    def draw(self, trace: Trace, plans: Mapping[str, Plan | None] | None = None) -> Frame | None:
        """Draw the last step of a trace, with what is left of each agent's plan.

        Returns:
            In "rgb_array" mode, a new uint8 array of shape (height, width, 3).
        """
        game = self.scenario.game
        checks.finite_array("the trace's states", trace.states, (-1, game.state_size))
        ahead = {
            agent: checks.finite_array(f"{agent}'s plan", plan.states, (-1, game.state_size))[elapsed + 1 :]
            for agent, plan in (plans or {}).items()
            if plan is not None and agent not in trace.failed_at and (elapsed := trace.step - plan.step) >= 0
        }
        moment = Moment(game, trace, trace.step, planned_ways(game, trace.step, ahead))
        if self.mode == "rgb_array":
            surface = pygame.Surface(self.size, depth=32)
            self._painter.paint(surface, moment, [trace])
            return to_array(surface)
        if window := self._open_window():
            self._painter.paint(window.surface, moment, [trace])
            self._clock.tick(1 / game.dt)
            window.show()
        return None

    def _open_window(self) -> Window | None:
        if self._unseen:
            return None
        if self._window is None or not self._window.is_open:
            if not has_screen():
                self._unseen = True
                if not wants_no_screen():
                    advice = 'use render_mode="rgb_array", which needs none'
                    warnings.warn(f"there is no screen to show {self.title} on; {advice}", stacklevel=4)
                return None
            self._window = Window(self.title, self.size)
        if any(event.type in (pygame.QUIT, pygame.WINDOWCLOSE) for event in self._window.events()):
            self.close()
            self._unseen = True
        return self._window

    def close(self) -> None:
        """Close the window, if there is one. Drawing again opens another."""
        if self._window:
            self._window.close()
        self._window, self._unseen = None, False
