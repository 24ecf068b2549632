"""The format of a trained policy: a network for each role, what each expects to see, and how it was made.

Role i has the float32 arrays `i/weights{k}`, of shape (inputs, outputs), and `i/biases{k}` for each layer k.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from evaluation.learning.archive import Arrays, Card, read_archive, write_archive
from evaluation.learning.guards import Guard
from evaluation.learning.inputs import Extras
from evaluation.learning.network import Network, Squash
from ra_envs.simulation.features import feature_names
from ra_solvers import Game, InputError

POLICY_FILE = "policy.npz"  # in a trained folder


class Layout(pydantic.BaseModel, frozen=True):
    """The names of the entries that a role reads, which begin its observation, and of those it writes."""

    features: tuple[str, ...]
    actions: tuple[str, ...]


def layout_of(game: Game, agent: str) -> Layout:
    """Name what an agent of a game sees and does."""
    controls = [f"{player.name}.{name}" for player in game.players for name in player.model.controls]
    actions = tuple(controls[k] for k in game.action_controls(agent))
    return Layout(features=feature_names(game, agent), actions=actions)


class Role(Layout, frozen=True):
    """One agent's network."""

    layers: pydantic.PositiveInt
    squash: Squash
    history: pydantic.NonNegativeInt = 0  # this and the next are its `Extras`; version 1 has neither
    hazard_sums: bool = False
    guards: tuple[Guard, ...] = ()  # nor these


class Provenance(pydantic.BaseModel, frozen=True):
    """How a policy was made."""

    command: str
    algo: str
    scenario: str
    seed: int
    steps: int  # trained so far, summed over the episodes played side by side
    parameters: dict[str, Any]
    packages: dict[str, str]


class PolicyCard(Card, frozen=True):
    """What a policy file says of itself."""

    format: str = "reach-avoid policy"
    version: int = 2
    provenance: Provenance
    roles: dict[str, Role]


def write_policy(
    path: Path, provenance: Provenance, layouts: Mapping[str, Layout], networks: Mapping[str, Network]
) -> None:
    """Save every role's network."""
    roles: dict[str, Role] = {}
    arrays: Arrays = {}
    for i, (agent, network) in enumerate(networks.items()):
        roles[agent] = Role(
            **layouts[agent].model_dump(),
            layers=len(network.weights),
            squash=network.squash,
            guards=network.guards,
            **network.extras._asdict(),
        )
        for k, (weights, biases) in enumerate(zip(network.weights, network.biases, strict=True)):
            arrays |= {f"{i}/weights{k}": np.ascontiguousarray(weights), f"{i}/biases{k}": biases}
    write_archive(path, PolicyCard(provenance=provenance, roles=roles), arrays)


def read_policy(path: Path) -> tuple[PolicyCard, dict[str, Network]]:
    """Read a policy file, and check that its arrays make the networks that its card describes."""
    card, arrays = read_archive(path, PolicyCard)

    def take(name: str, shape: tuple[int | None, ...]) -> Any:
        array = arrays.get(name)
        if array is None or array.dtype != np.float32 or not np.isfinite(array).all():
            raise InputError(f"{path} is damaged: {name} is missing, or is not finite float32 numbers")
        if array.ndim != len(shape) or any(
            want not in (None, n) for want, n in zip(shape, array.shape, strict=True)
        ):
            raise InputError(f"{path} is damaged: {name} has shape {array.shape}, which fits no layer")
        return array

    networks = {}
    for i, (agent, role) in enumerate(card.roles.items()):
        extras = Extras(role.history, role.hazard_sums)
        weights, biases, inputs = [], [], len(role.features) + extras.size(len(role.actions))
        for k in range(role.layers):
            weights.append(
                take(f"{i}/weights{k}", (inputs, len(role.actions) if k == role.layers - 1 else None))
            )
            inputs = weights[-1].shape[1]
            biases.append(take(f"{i}/biases{k}", (inputs,)))
        if any(g.action >= len(role.actions) or g.feature >= len(role.features) for g in role.guards):
            raise InputError(f"{path} is damaged: a guard of {agent} names no action or no feature")
        networks[agent] = Network(tuple(weights), tuple(biases), role.squash, extras, role.guards)
    return card, networks
