"""The algorithms' parameters. docs/learning.md lists those of the shipped policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import pydantic
from pydantic import Field

from evaluation.learning.inputs import NO_EXTRAS, Extras
from ra_solvers import InputError
from ra_solvers.checks import unknown

MAX_COPIES = 8192  # of the environment
Fraction = Annotated[float, Field(gt=0, le=1)]


class Recipe(pydantic.BaseModel, frozen=True, strict=True, allow_inf_nan=False):
    """What every algorithm has."""

    environments: int = Field(512, ge=1, le=MAX_COPIES)  # episodes played side by side
    rollout: int = Field(32, ge=1, le=512)  # steps that each plays between updates
    width: int = Field(128, ge=1, le=2048)  # of a hidden layer
    depth: int = Field(2, ge=1, le=8)  # hidden layers
    batch: int = Field(1024, ge=2, le=2**20)  # samples in a gradient step
    learning_rate: Fraction = 2e-3  # at first; it falls linearly to zero
    discount: Fraction = 0.98
    retry: float = Field(0.9, ge=0, lt=1)  # the chance that a start is played again after it was lost
    leniency: float = Field(
        0.1, ge=0, le=1
    )  # the share of the run over which the failure penalty grows from 0
    report_every: int = Field(500_000, ge=1)  # steps between reports, each with a checkpoint
    report_episodes: int = Field(500, ge=1, le=MAX_COPIES)

    @property
    def extras(self) -> Extras:
        """The inputs that follow the features."""
        return NO_EXTRAS


class PPORecipe(Recipe, frozen=True):
    """PPO on the shaped reward."""

    epochs: int = Field(2, ge=1, le=100)
    trace: float = Field(0.85, ge=0, le=1)  # lambda
    idle_share: Fraction = 0.2  # of the steps after reaching or handing over, how many are learned from
    clip: Fraction = 0.2
    entropy: float = Field(0.01, ge=0, le=1)  # the weight of the entropy bonus
    log_std: float = Field(-1.0, ge=-5, le=2)  # of the exploration noise, at first


class ReachAvoidRecipe(PPORecipe, frozen=True):
    """PPO on the discounted reach-avoid backup."""

    leniency: float = Field(0.0, ge=0, le=0)  # there is no penalty to waive
    final_discount: Fraction = 0.999  # 1 - gamma falls geometrically to this
    failure_scale: float = Field(100.0, gt=0, le=1e6)  # multiplies g, so that a crash outweighs a detour


class RobustRecipe(PPORecipe, frozen=True):
    """PPO over a mix of disturbances and opponents, with a memory of the last steps.

    Simulating costs far less than learning, so a small network sees each of many steps once.
    """

    environments: int = Field(2048, ge=1, le=MAX_COPIES)
    rollout: int = Field(16, ge=1, le=512)
    width: int = Field(96, ge=1, le=2048)
    epochs: int = Field(1, ge=1, le=100)
    discount: Fraction = 0.985
    entropy: float = Field(0.02, ge=0, le=1)  # at first; it falls linearly to zero
    report_every: int = Field(1_000_000, ge=1)
    history: int = Field(2, ge=0, le=20)  # past steps that the policy remembers
    waived: float = Field(0.3, ge=0, le=1)  # the share of the failure penalty that is never charged
    caution: float = Field(0.0, ge=0, le=10)  # the penalty for a step that all but touches a hazard
    solver_attacks: int = Field(8, ge=0, le=1024)  # episodes that TC plays as an adversary after each report
    teamwork: float = Field(0.5, ge=0, le=1)  # the share of a teammate's bonus for reaching that each gets
    guarded: bool = False  # actions are limited so that a car keeps the bounds of its steering and speed
    start: str = ""  # a shipped policy or a trained folder to begin with, in place of random weights

    @property
    def extras(self) -> Extras:
        return Extras(self.history, hazard_sums=True)


class ImitationRecipe(RobustRecipe, frozen=True):
    """DAgger from the TC planner for the first `lessons` steps, and the PPO of `ppo-robust` for the rest."""

    lessons: int = Field(50_000, ge=1, le=2_000_000)  # steps for which the planner is asked
    round_episodes: int = Field(100, ge=1, le=MAX_COPIES)  # played between fits
    fit_steps: int = Field(2000, ge=1, le=1_000_000)  # gradient steps after each round
    history: int = Field(0, ge=0, le=20)  # given its last action, an imitator learns mostly to repeat it
    learning_rate: Fraction = 1e-3
    leniency: float = Field(0.0, ge=0, le=1)
    log_std: float = Field(-1.3, ge=-5, le=2)


class SACRecipe(Recipe, frozen=True):
    """SAC on the shaped reward."""

    environments: int = Field(128, ge=1, le=MAX_COPIES)
    rollout: int = Field(16, ge=1, le=512)
    batch: int = Field(512, ge=2, le=2**20)
    report_every: int = Field(200_000, ge=1)
    gradient_steps: int = Field(16, ge=1, le=100_000)  # after each rollout
    look_ahead: int = Field(3, ge=1, le=512)  # rewards summed before the critic is trusted
    memory: int = Field(300_000, ge=1, le=2_000_000)  # transitions kept for each role
    polyak: Fraction = 0.02  # how fast the target critics follow


RECIPES: dict[str, type[Recipe]] = {
    "ppo": PPORecipe,
    "sac": SACRecipe,
    "ra-ppo": ReachAvoidRecipe,
    "ppo-robust": RobustRecipe,
    "imitate": ImitationRecipe,
}
STEPS = {"ppo": 12_000_000, "sac": 3_000_000, "ra-ppo": 8_000_000, "ppo-robust": 12_000_000}
# What `ppo-robust` trains under unless it is told otherwise, each in an equal share of the copies.
MIX = (*["strong"] * 5, "none", "mild+delay:steps=1", "actuator+observation")


def make_recipe(algo: str, parameters: Mapping[str, Any]) -> Recipe:
    """Return an algorithm's defaults with some parameters changed."""
    if algo not in RECIPES:
        raise unknown("algorithm", algo, RECIPES)
    for name in parameters:
        if name not in RECIPES[algo].model_fields:
            raise unknown(f"parameter of {algo}", name, RECIPES[algo].model_fields)
    try:
        return RECIPES[algo](**parameters)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        expected = first["msg"].replace("Input should be", "it should be")
        raise InputError(f"the parameter {first['loc'][0]} is {first['input']!r}; {expected}") from None
