"""The algorithms' parameters. The defaults made the shipped policies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import pydantic
from pydantic import Field

from ra_solvers import InputError
from ra_solvers.checks import unknown

Fraction = Annotated[float, Field(gt=0, le=1)]


class Recipe(pydantic.BaseModel, frozen=True, strict=True, allow_inf_nan=False):
    """What every algorithm has."""

    environments: int = Field(512, ge=1, le=8192)  # episodes played side by side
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
    report_episodes: int = Field(500, ge=1, le=8192)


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


class SACRecipe(Recipe, frozen=True):
    """SAC on the shaped reward."""

    environments: int = Field(128, ge=1, le=8192)
    rollout: int = Field(16, ge=1, le=512)
    batch: int = Field(512, ge=2, le=2**20)
    report_every: int = Field(200_000, ge=1)
    gradient_steps: int = Field(16, ge=1, le=100_000)  # after each rollout
    look_ahead: int = Field(3, ge=1, le=512)  # rewards summed before the critic is trusted
    memory: int = Field(300_000, ge=1, le=2_000_000)  # transitions kept for each role
    polyak: Fraction = 0.02  # how fast the target critics follow


RECIPES: dict[str, type[Recipe]] = {"ppo": PPORecipe, "sac": SACRecipe, "ra-ppo": ReachAvoidRecipe}
STEPS = {"ppo": 12_000_000, "sac": 3_000_000, "ra-ppo": 8_000_000}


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
