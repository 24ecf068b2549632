"""How an environment presents its world to a learner. The `-v0` and `-v1` ids differ in this alone."""

from __future__ import annotations

from dataclasses import dataclass

from ra_solvers import checks

OBSERVATIONS = ("full", "features")


@dataclass(frozen=True)
class Presentation:
    """Three options that every environment takes.

    Args:
        observation: "full" for the features and then the situation that planners read, or "features".
        terminate_at_horizon: Report the horizon as a termination. The time left is observed, so the horizon
            is a true end, and a learner should not bootstrap a value past it as it does after a truncation.
        numeric_infos: Give `info["cause"]` as its place in `env.causes`, not as text.
    """

    observation: str = "full"
    terminate_at_horizon: bool = False
    numeric_infos: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.observation, str) or self.observation not in OBSERVATIONS:
            raise checks.unknown("observation", self.observation, OBSERVATIONS)
        checks.flag("terminate_at_horizon", self.terminate_at_horizon)
        checks.flag("numeric_infos", self.numeric_infos)


FOR_LEARNERS = Presentation("features", terminate_at_horizon=True, numeric_infos=True)
