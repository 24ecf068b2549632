"""Finds what is allowed in a scenario but is probably a mistake."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ra_envs.scenarios.scenario import Scenario

TRIED_STARTS = 200
# In radians, a value beyond these makes no sense, so it was probably meant in degrees.
LARGEST_ANGLES = {"theta": 2 * math.pi + 0.01, "phi": math.pi / 2 + 0.01}


def bare_degrees(node: Any, key: str = "", largest: float = math.inf) -> Iterator[str]:
    """Describe each angle in a file's parsed keys that looks like degrees written without the unit."""
    if isinstance(node, dict):
        for name, value in node.items():
            limit = largest if key == "agents" else LARGEST_ANGLES.get(name, largest)
            yield from bare_degrees(value, f"{key}.{name}".lstrip("."), limit)
    elif isinstance(node, list | tuple):
        for value in node:
            yield from bare_degrees(value, key, largest)
    elif isinstance(node, int | float) and largest < abs(node) < math.inf:
        yield f'{key}: {node:g} is read as radians; for degrees, write "{node:g} deg"'


def warnings_about(scenario: Scenario) -> list[str]:
    """Name each agent that has already failed at every one of many random starts, and say why."""
    game, found = scenario.game, []
    starts = np.array([scenario.sample_start(seed)[0] for seed in range(TRIED_STARTS)])
    margins = [game.margins(start[None]) for start in starts]
    for player, agent in enumerate(game.agents):
        if all(each.failure[player, 0] > 0 for each in margins):
            counts = collections.Counter(game.causes[each.causes[player, 0]] for each in margins)
            causes = ", ".join(cause for cause, _ in counts.most_common())
            found.append(
                f"{scenario.name}: every start of {agent} fails at step 0 ({causes}; {TRIED_STARTS} tried). "
                f"Change agents.{agent}.start, or the bounds and shapes that it breaks"
            )
    return found
