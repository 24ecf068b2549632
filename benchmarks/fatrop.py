"""The peer: `obstacle_field` as a nonlinear program, solved by Fatrop through CasADi.

Multiple shooting, with the game's own dynamics, obstacles and limits, and the target at the last step.
Fatrop's own verdict is not used: its controls are rolled out and judged by the exact margins, as ours are.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import casadi
import numpy as np

from ra_solvers import Game
from ra_solvers.checks import Floats
from ra_solvers.games.compiled import tables

TOLERANCE = 1e-4
SPARE = 0.01  # asked of every margin, so that an answer within the tolerance passes the exact test
ROUNDING = 1e-3  # m; keeps a distance differentiable at zero, where the straight-line guess ends
MAX_ITERATIONS = 300
BOWS = (0.0, 6.0, -6.0, 14.0, -14.0)  # m by which each initial guess leaves the straight line


class Fatrop:
    """Solves a game of one car whose target is a disk, and whose failures are disks and state bounds.

    With `squared`, distances are compared by their squares, which is usual but takes more iterations.
    """

    def __init__(self, game: Game, squared: bool = False) -> None:
        self.game = game
        self.power = 2 if squared else 1
        self.target, *failures = game.tables.pieces
        self.obstacles = [piece for piece in failures if piece["kind"] != tables.BOUND]
        self.low, self.high = np.full(5, -math.inf), np.full(5, math.inf)
        for piece in failures:
            if piece["kind"] == tables.BOUND:
                side = self.high if piece["sign"] > 0 else self.low
                side[piece["point"]] = piece["reach"] - piece["sign"] * SPARE
        self.program = functools.cache(self._build)

    def _step(self, state: Any, control: Any) -> Any:
        _, _, theta, phi, v = casadi.vertsplit(state)
        turning = v * casadi.tan(phi) / self.game.tables.bodies[0]["wheelbase"]
        rate = casadi.vertcat(v * casadi.cos(theta), v * casadi.sin(theta), turning, control)
        return state + self.game.dt * rate

    def _build(self, horizon: int) -> tuple[Any, dict[str, Any]]:
        """Return the solver and its bounds. Fatrop wants variables and constraints in order of time."""
        start, states = casadi.SX.sym("start", 5), casadi.SX.sym("x", 5, horizon + 1)
        controls, limit = casadi.SX.sym("u", 2, horizon), self.game.control_bound
        variables, constraints = [], []  # of (expression, low, high)

        def distance(t: int, disk: Any) -> Any:
            square = casadi.sumsqr(states[:2, t] - np.array([disk["x"], disk["y"]]))
            return square if self.power == 2 else casadi.sqrt(square + ROUNDING**2)

        for t in range(horizon + 1):
            variables.append(
                (states[:, t], self.low, self.high) if t else (states[:, 0], -math.inf, math.inf)
            )
            if t < horizon:
                variables.append((controls[:, t], -limit, limit))
                constraints.append((states[:, t + 1] - self._step(states[:, t], controls[:, t]), 0.0, 0.0))
            if t == 0:
                constraints.append((states[:, 0] - start, 0.0, 0.0))
            for disk in self.obstacles if t else ():
                constraints.append((distance(t, disk), (disk["reach"] + SPARE) ** self.power, math.inf))
        constraints.append(
            (distance(horizon, self.target), -math.inf, (self.target["reach"] - SPARE) ** self.power)
        )
        (x, lbx, ubx), (g, lbg, ubg) = _stack(variables), _stack(constraints)
        effort = casadi.sumsqr(casadi.diag(1 / self.game.control_scale) @ controls)
        options = {
            "structure_detection": "auto",
            "equality": (lbg == ubg).tolist(),
            "print_time": False,
            "fatrop": {"print_level": 0, "tol": TOLERANCE, "max_iter": MAX_ITERATIONS},
        }
        solver = casadi.nlpsol("car", "fatrop", {"x": x, "p": start, "f": effort, "g": g}, options)
        bounds = {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}
        return solver, {name: casadi.DM(bound) for name, bound in bounds.items()}

    def guess(self, start: Floats, horizon: int, bow: float = 0.0) -> Floats:
        """Go from the start to the target at an even pace, on a line bowed to the left by `bow` metres."""
        share = np.linspace(0.0, 1.0, horizon + 1)
        first, last = complex(*start[:2]), complex(self.target["x"], self.target["y"])
        path = first + (last - first) * (share + 1j * bow * np.sin(math.pi * share) / abs(last - first))
        velocity = np.gradient(path, self.game.dt)
        heading = np.unwrap([start[2], *np.angle(velocity)])[1:]
        stages = np.column_stack(
            [path.real, path.imag, heading, 0 * share, abs(velocity), 0 * share, 0 * share]
        )
        stages[0, :5] = start
        return stages.ravel()[:-2]

    def solve(self, start: Floats, horizon: int, guess: Floats) -> Floats:
        """Return the controls that Fatrop ends on, shape (T, 2)."""
        solver, bounds = self.program(horizon)
        answer = solver(x0=guess, p=start, **bounds)["x"].full()
        return answer[:-5].reshape(horizon, 7)[:, 5:]

    def can_solve(self, start: Floats, horizon: int) -> bool:
        """Tell whether any of the five guesses leads to controls that the exact margins accept."""
        answers = (self.solve(start, horizon, self.guess(start, horizon, bow)) for bow in BOWS)
        return any(is_solution(self.game, start, controls) for controls in answers)


def _stack(rows: list[tuple[Any, Any, Any]]) -> tuple[Any, Floats, Floats]:
    low, high = (np.concatenate([np.broadcast_to(row[k], row[0].numel()) for row in rows]) for k in (1, 2))
    return casadi.vertcat(*(row[0] for row in rows)), low, high


def is_solution(game: Game, start: Floats, controls: Floats) -> bool:
    """Tell whether, under these controls, every player reaches its target and none ever fails."""
    if not np.isfinite(controls).all():
        return False
    margins = game.margins(game.rollout(start, controls))
    return bool((margins.target.min(axis=1) <= 0).all() and (margins.failure <= 0).all())
