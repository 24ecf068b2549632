"""Improves a response by sequential quadratic programming, which shares no weakness with the ILQ search.

With the step t of arrival fixed, the least J is a smooth program: minimise v subject to l_t <= v and
g_s <= v for s <= t, with a constraint for each clause. It finds corners that smoothing rounds off.
"""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from ra_solvers.audits.subgame import Deviations, Response
from ra_solvers.checks import Floats
from ra_solvers.games.compiled import evaluate
from ra_solvers.games.compiled.margins import make_columns
from ra_solvers.games.compiled.tables import FAILURE, TARGET
from ra_solvers.solving.plan import Plan

MAX_VARIABLES = 160  # beyond this, neighbouring steps share one
MAX_CLAUSES = 200  # those nearest to setting J become constraints; the verdict counts all
ITERATIONS = 30
UNIT = 0.1  # of a control's scale, which makes the first steps short
INSIDE = 0.995  # share of the radius aimed for, since the program meets its constraints only nearly


class _Program:
    """The program for one step of arrival. Its variables are changes of the controls, then v."""

    def __init__(self, deviations: Deviations, start: Response, arrival: int) -> None:
        self.deviations, self.start, self.best, self.arrival = deviations, start, start, arrival
        at, horizon = deviations.at, start.plan.horizon
        self.steps, self.controls = np.nonzero(deviations.owned[:arrival])
        block = math.ceil(len(self.steps) / MAX_VARIABLES) or 1
        keys = self.steps // block * at.game.control_size + self.controls
        self.variable = np.unique(keys, return_inverse=True)[1]  # of each control that may change
        self.columns = make_columns(at.game.tables, horizon + 1)
        self.columns.steps[:], self.columns.stopped[:] = (
            at.step + np.arange(horizon + 1),
            at.game.mask(at.stopped),
        )
        self.clauses = self._nearest_clauses()

    def _depths(self, plan: Plan) -> Floats:
        """Measure every clause at every step."""
        tables, columns = self.deviations.at.game.tables, self.columns
        columns.states[:] = plan.states
        evaluate.judge(tables, columns, np.zeros((len(tables.bodies), len(plan.states)), np.int64))
        real = tables.clauses["first"] < tables.clauses["stop"]
        depths = np.zeros((len(real), len(plan.states)))
        depths[real] = np.minimum.reduceat(
            columns.depths[: len(tables.pieces)], tables.clauses["first"][real]
        )
        return depths

    def _nearest_clauses(self) -> tuple[NDArray[np.intp], ...]:
        tables, steps = self.deviations.at.game.tables, self.columns.steps
        clauses, margins = tables.clauses[:, None], tables.margins[self.deviations.player]
        depths = np.full((len(clauses), len(steps)), -math.inf)
        depths[slice(*margins[TARGET].tolist()), self.arrival] = math.inf  # always among the nearest
        failures = slice(*margins[FAILURE].tolist()), slice(1, self.arrival + 1)
        depths[failures] = self._depths(self.start.plan)[failures]
        counts = (
            (clauses["begin"] <= steps) & (steps <= clauses["end"]) & (clauses["first"] < clauses["stop"])
        )
        counts &= (self.columns.stopped & clauses["bodies"] != clauses["bodies"]) & (depths > -math.inf)
        nearest = np.argsort(-depths[counts], kind="stable")[:MAX_CLAUSES]
        return tuple(index[nearest] for index in np.nonzero(counts))

    def slacks(self, variables: Floats) -> Floats:
        """Evaluate the constraints, and keep the best response that they are ever asked about."""
        deviations, controls = self.deviations, self.start.plan.controls.copy()
        scale = UNIT * deviations.at.game.control_scale[self.controls]
        controls[self.steps, self.controls] += scale * variables[self.variable]
        plan = deviations.apply(controls).play()
        if plan.values[deviations.player] < self.best.value - 1e-6:
            self.best = min(self.best, deviations.judge(plan), key=lambda response: response.value)
        slacks = variables[-1] - self._depths(plan)[self.clauses]
        if deviations.radius is None:
            return slacks
        distances = deviations.distances(plan)[deviations.posts[deviations.posts <= self.arrival]].ravel()
        return np.append(slacks, ((INSIDE * deviations.radius) ** 2 - distances**2) / (2 * deviations.radius))

    def limits(self) -> Floats:
        """Bound the variables so that the controls keep their limits, shape (variables, 2)."""
        game, now = self.deviations.at.game, self.start.plan.controls[self.steps, self.controls]
        limit, scale = game.control_bound[self.controls], UNIT * game.control_scale[self.controls]
        bounds = np.tile([-math.inf, math.inf], (self.variable.max() + 2, 1))
        np.maximum.at(bounds[:, 0], self.variable, (-limit - now) / scale)
        np.minimum.at(bounds[:, 1], self.variable, (limit - now) / scale)
        return bounds


def polish(deviations: Deviations, start: Response) -> Response:
    """Improve a response, arriving when it does. The result is never worse."""
    from scipy.optimize import minimize  # which takes a third of a second to import

    ends = deviations.ends(start.plan)
    best = start
    # While a failure margin sets J, several steps tie: the first has least to fear, the last most time.
    ties = np.flatnonzero(ends <= ends.min() + 1e-9)
    for arrival in sorted({int(ties[0]), int(ties[len(ties) // 2]), int(ties[-1])}):
        if not deviations.owned[:arrival].any():
            continue
        program = _Program(deviations, start, arrival)
        bounds = program.limits()
        last = np.eye(len(bounds))[-1]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of steps past a bound
            minimize(
                lambda variables: variables[-1],
                start.value * last,
                jac=lambda _, last=last: last,
                bounds=bounds,
                constraints={"type": "ineq", "fun": program.slacks},
                method="SLSQP",
                options={"maxiter": ITERATIONS, "ftol": 1e-5},
            )
        best = min(best, program.best, key=lambda response: response.value)
    return best
