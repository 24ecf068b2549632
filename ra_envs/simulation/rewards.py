"""The built-in rewards."""

from __future__ import annotations

from ra_solvers.compiled import inlined

SHAPED, SPARSE = 0, 1

PROGRESS = 0.1  # per metre by which the target margin falls
MAX_PROGRESS = 10.0  # m; a target that opens or closes makes its margin jump
REACH_BONUS, FAILURE_PENALTY = 3.0, 5.0


@inlined
def reward(kind: int, progress: float, approaching: bool, reaches: bool, fails: bool) -> float:
    """Reward one player's step.

    Args:
        kind: SHAPED or SPARSE.
        progress: The fall of its target margin.
        approaching: It had not reached before this step.
        reaches: It reaches for the first time.
        fails: It fails.
    """
    if kind == SPARSE:
        return 1.0 * reaches - 1.0 * fails
    counted = min(max(progress, -MAX_PROGRESS), MAX_PROGRESS)
    return PROGRESS * counted * approaching + REACH_BONUS * reaches - FAILURE_PENALTY * fails
