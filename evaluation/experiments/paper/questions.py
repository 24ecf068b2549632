"""Three questions about PP and TC, each answered by changing one setting of the solver and no other."""

from __future__ import annotations

from typing import NamedTuple

from evaluation.experiments.paper.table_one import Setting, Solved, is_safe
from evaluation.records.statistics import paired
from evaluation.reporting.tables import Table, percent


class Change(NamedTuple):
    """One setting changed, on the same starts."""

    question: str
    before: Setting
    field: str
    value: str


SUBROUTINE, STOPPING, DEPLOYING = "1. the subroutine", "2. the stopping rule", "3. what to deploy"
CHANGES = (
    Change(SUBROUTINE, Setting("pp", "reach", "paper"), "method", "tc"),
    Change(SUBROUTINE, Setting("pp", "safe", "paper"), "method", "tc"),
    Change(STOPPING, Setting("pp", "reach", "paper"), "stop", "safe"),
    Change(STOPPING, Setting("tc", "reach", "paper"), "stop", "safe"),
    Change(DEPLOYING, Setting("tc", "safe", "paper"), "preset", "robust"),
    Change(DEPLOYING, Setting("pp", "safe", "robust"), "method", "tc"),
)


def table(solved: Solved) -> Table:
    """Give the share of plans that are safe after the target, before and after each change."""
    rows = []
    for question, before, field, value in CHANGES:
        old, new = (list(map(is_safe, solved(one))) for one in (before, before._replace(**{field: value})))
        gain = paired(new, old)
        rows.append(
            [
                question,
                f"{field} {getattr(before, field)} to {value}",
                ", ".join(f"{name} {held}" for name, held in before._asdict().items() if name != field),
                *(percent(sum(safe) / len(safe)) for safe in (old, new)),
                f"{100 * gain.difference:+.1f} [{100 * gain.low:+.1f}, {100 * gain.high:+.1f}]",
            ]
        )
    caption = (
        f"Percent of plans that are safe after the target, from the same {gain.pairs:,} starts of "
        "obstacle_field, without control limits. The gain is in points, with a paired 95% interval. These "
        "are plans, not episodes: reach-avoid compare tests policies that replan under disturbance."
    )
    return Table(["question", "change", "held equal", "before", "after", "gain"], rows, 3, caption)
