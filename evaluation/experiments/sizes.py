"""Turns a sweep of a disturbance's setting, such as `push.distance=0,1,2`, into a list of disturbances."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from ra_solvers.disturbances import Combined, parse_disturbance
from ra_solvers.disturbances.base import KINDS


def is_size(name: str) -> bool:
    """Tell a setting of a disturbance from an option of a scenario or a policy."""
    kind, dot, _ = name.partition(".")
    return bool(dot) and kind in KINDS


def resized(disturbance: str, sizes: Mapping[str, list[Any]]) -> Iterator[str]:
    """Yield a disturbance with each combination of sizes. A kind that it does not have yet is added."""
    for values in itertools.product(*sizes.values()):
        parts = list(parse_disturbance(disturbance).parts)
        for name, value in zip(sizes, values, strict=True):
            kind, _, setting = name.partition(".")
            (new,) = parse_disturbance({"kind": kind, setting: value}).parts
            if any(part.word == kind for part in parts):
                parts = [dataclasses.replace(p, **{setting: value}) if p.word == kind else p for p in parts]
            else:
                parts.append(new)
        yield str(Combined(tuple(parts)))
