"""How the MPC policy plans while an adversary still chooses controls."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from ra_solvers.games.situation import Situation
from ra_solvers.solving.engine import Task
from ra_solvers.solving.plan import Plan, Status

if TYPE_CHECKING:
    from ra_solvers.policies.replanning import Replanner


class LocalContest:
    """Plays one local solution of the game, through one episode."""

    def __init__(self) -> None:
        self.coasting = 0  # bit mask of the opponents who are predicted to go on as they are
        self._solution: Plan | None = None

    def replan(self, planner: Replanner, now: Situation, task: Task) -> Plan:
        """Iterate to convergence, since the first success comes before the opponent has made its move.

        Whoever loses that game would only choose how to fail, so it plans as if its opponents just went on.
        """
        game, player = planner.game, planner.player
        was_losing, self.coasting = self.coasting, 0
        options = planner.options(task, self._solution, "converged", contested=True)
        plan = self._solution = planner.solve(now, task, self._solution, options)[0]
        side = planner.side & ~task.fixed
        ours = task._replace(awaited=side, fixed=game.everyone & ~side)
        is_adversary = game.players[player].adversary
        if (plan.safe if task.avoiding >> player & 1 else plan.reached)[player]:
            if plan.safe[player] or is_adversary or planner.settings.stop != "safe":
                return plan
            # Inside its target a player has won, so a converged plan can still fail afterwards.
            options = planner.options(ours, plan, "safe")._replace(clearance=0.0)
            repaired, score = planner.solve(
                now, ours, plan, options._replace(attempts=options.attempts[:2]), 1.0
            )
            return repaired if score < 0.0 else plan
        if planner.replan_every is None:  # optimism that is never reviewed is worse than the game's gains
            return plan
        self.coasting = game.everyone & ~planner.side
        optimistic = planner.reach_or_stay_safe(now, ours, planner.plan if was_losing else plan)
        if is_adversary and optimistic.status != Status.SUCCESS:
            return plan  # to press on is worth more to it than to stay safe
        return dataclasses.replace(optimistic, status=Status.NO_SOLUTION)
