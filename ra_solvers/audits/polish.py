"""Improves a response by sequential quadratic programming, which shares no weakness with the ILQ search.

With the step t of arrival fixed, the least J is a smooth program: minimise v subject to l_t <= v and
g_s <= v for s <= t, with a constraint for each clause. It finds corners that smoothing rounds off.
"""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ra_solvers.audits.sensitivities import evaluate, make_sensitivities
from ra_solvers.audits.subgame import Deviations, Response, values_by_arrival
from ra_solvers.checks import Floats
from ra_solvers.games.compiled.margins import make_columns
from ra_solvers.games.compiled.tables import FAILURE, TARGET

MAX_VARIABLES = 160  # beyond this, neighbouring steps share one
MAX_CLAUSES = 200  # those nearest to setting J become constraints; the verdict counts all
NEAR = 0.3  # of a control's scale. A limit farther than this is left to the rollout, which clips
INSIDE = 0.995  # share of the radius aimed for, since the program meets its constraints only nearly


class Pass(NamedTuple):
    """The settings of one run of the optimiser."""

    unit: float  # of the variables, as a share of a control's scale. It sets the length of the first steps
    lateness: float  # from 0 to 1, among the steps of arrival that tie
    iterations: int


class Program:
    """The program for one step of arrival. Its variables are changes of the controls, then v."""

    def __init__(self, deviations: Deviations, start: Response, arrival: int, unit: float) -> None:
        self.deviations, self.start, self.arrival = deviations, start, arrival
        at, game = deviations.at, deviations.at.game
        self.moved = steps, controls = np.nonzero(deviations.owned[:arrival])
        block = math.ceil(len(steps) / MAX_VARIABLES)
        self.variable = np.unique(steps // block * game.control_size + controls, return_inverse=True)[1]
        self.size = int(self.variable.max()) + 1
        variables = np.full((arrival, game.control_size), -1)
        variables[self.moved] = self.variable
        self.strategy = deviations.apply(start.plan.controls).strategy
        self.columns = columns = make_columns(game.tables, arrival + 1)
        columns.states[0], columns.stopped[:] = at.state, game.mask(at.stopped)
        columns.steps[:] = at.step + np.arange(arrival + 1)
        self.posts = deviations.posts[deviations.posts <= arrival]
        self.best_value, self.best_controls = start.value, start.plan.controls

        clauses, when = self._clauses()
        self.found = make_sensitivities(variables, unit * game.control_scale, clauses, when, game.state_size)
        evaluate(game.tables, self.strategy, columns, self.found, False)
        of_target = clauses < game.tables.margins[deviations.player, TARGET]["stop"]
        of_target &= clauses >= game.tables.margins[deviations.player, TARGET]["first"]
        nearest = np.lexsort((-self.found.depths, ~of_target))[:MAX_CLAUSES]
        self.found = self.found._replace(
            clauses=clauses[nearest], steps=when[nearest], depths=np.zeros(len(nearest))
        )
        self._evaluated = b""

    def _clauses(self) -> tuple[NDArray[np.int64], ...]:
        """List each clause and step that counts: the target's at arrival, and the failures' until then."""
        tables, steps = self.deviations.at.game.tables, self.columns.steps
        clauses, margins = tables.clauses[:, None], tables.margins[self.deviations.player]
        counts = np.zeros((len(clauses), len(steps)), bool)
        counts[slice(*margins[TARGET].tolist()), -1] = counts[slice(*margins[FAILURE].tolist()), 1:] = True
        counts &= (
            (clauses["begin"] <= steps) & (steps <= clauses["end"]) & (clauses["first"] < clauses["stop"])
        )
        return np.nonzero(counts & (self.columns.stopped & clauses["bodies"] != clauses["bodies"]))

    def _roll_out(self, variables: Floats) -> None:
        """Apply the variables, and keep the best controls that the optimiser ever asks about."""
        if variables.tobytes() == self._evaluated:
            return
        self._evaluated, deviations, columns = variables.tobytes(), self.deviations, self.columns
        change = self.found.units[self.moved[1]] * variables[self.variable]
        self.strategy.controls[self.moved] = self.start.plan.controls[self.moved] + change
        evaluate(deviations.at.game.tables, self.strategy, columns, self.found, False)
        margins = columns.margins[deviations.player, :, : deviations.steps_inside(columns.states)]
        value = values_by_arrival(margins[TARGET], margins[FAILURE]).min()
        if value < self.best_value - 1e-6:
            self.best_value, self.best_controls = value, self.strategy.controls.copy()

    def slacks(self, variables: Floats) -> Floats:
        """Evaluate the constraints, which hold at or above 0."""
        self._roll_out(variables)
        slacks, radius = variables[-1] - self.found.depths, self.deviations.radius
        if radius is None:
            return slacks
        squares = np.square(self.deviations.displacements(self.columns.states)[self.posts]).sum(axis=2)
        return np.append(slacks, ((INSIDE * radius) ** 2 - squares) / (2 * radius))

    def jacobian(self, variables: Floats) -> Floats:
        """Differentiate the constraints, shape (constraints, variables)."""
        self._roll_out(variables)
        deviations, found = self.deviations, self.found
        evaluate(deviations.at.game.tables, self.strategy, self.columns, found, True)
        rows = np.ones((len(found.depths), self.size + 1))
        rows[:, :-1] = -found.of_depths[: len(rows), : self.size]
        if deviations.radius is None:
            return rows
        of_places = found.of_states[self.posts][:, deviations.places, : self.size]
        outward = np.einsum(
            "tbk,tbkv->tbv", deviations.displacements(self.columns.states)[self.posts], of_places
        )
        return np.vstack(
            [rows, np.pad(-outward.reshape(-1, self.size) / deviations.radius, ((0, 0), (0, 1)))]
        )

    def limits(self) -> Floats:
        """Bound the variables so that the controls keep their limits, shape (variables, 2)."""
        now, controls = self.start.plan.controls[self.moved], self.moved[1]
        limit, unit = self.deviations.at.game.control_bound[controls], self.found.units[controls]
        bounds = np.tile([-math.inf, math.inf], (self.size + 1, 1))
        near = NEAR * self.deviations.at.game.control_scale[controls]
        down, up = (np.where(room < near, room / unit, math.inf) for room in (limit + now, limit - now))
        np.maximum.at(bounds[:, 0], self.variable, -down)
        np.minimum.at(bounds[:, 1], self.variable, up)
        return bounds


def polish(deviations: Deviations, start: Response, settings: Pass) -> Response:
    """Improve a response, arriving when it does. The result is never worse."""
    from scipy.optimize import Bounds, minimize  # which take a third of a second to import

    if start.value == math.inf:
        return start
    ends = deviations.ends(start.plan)
    # While a failure margin sets J, several steps tie: the first has least to fear, the last most time.
    ties = np.flatnonzero(ends <= ends.min() + 1e-9)
    arrival = int(ties[round(settings.lateness * (len(ties) - 1))])
    if not deviations.owned[:arrival].any():
        return start
    program = Program(deviations, start, arrival, settings.unit)
    last = np.eye(program.size + 1)[-1]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of steps past a bound
        minimize(
            lambda variables: variables[-1],
            start.value * last,
            jac=lambda _: last.copy(),
            bounds=Bounds(*program.limits().T),
            constraints={"type": "ineq", "fun": program.slacks, "jac": program.jacobian},
            method="SLSQP",
            options={"maxiter": settings.iterations, "ftol": 1e-5},
        )
    found = deviations.judge(deviations.apply(program.best_controls).play())
    return found if found.value < start.value else start
