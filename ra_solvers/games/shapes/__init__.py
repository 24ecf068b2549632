"""Shapes in the plane. To add one, subclass `Shape` and list it in `KINDS`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ra_solvers.checks import InputError
from ra_solvers.games.shapes.base import Shape
from ra_solvers.games.shapes.simple import Box, Disk, HalfPlane
from ra_solvers.kernels.jit import inlined

KINDS: tuple[type[Shape], ...] = (
    Box,
    HalfPlane,
    Disk,
)  # pickled starts hold these numbers, so add at the end
_GAPS = [kind.gap for kind in KINDS]


def lower_shape(shape: Shape) -> dict[str, Any]:
    """Write a shape as the fields that kernels read."""
    if getattr(shape, "gap", None) not in _GAPS:
        raise InputError(f"{shape!r} is not a shape; expected a {', '.join(kind.__name__ for kind in KINDS)}")
    return dict(zip(("x", "y", "x2", "y2"), shape.numbers, strict=True), kind=_GAPS.index(shape.gap))


def for_each_kind(make: Callable[[Any], Any], first: int = 0) -> Any:
    """Compile `make(gap)` for every kind's `gap`, behind one function that takes the kind first."""
    this = make(_GAPS[first])
    rest = for_each_kind(make, first + 1) if first + 1 < len(_GAPS) else None

    def choose(kind: int, *arguments: Any) -> Any:
        return this(*arguments) if kind == first else rest(kind, *arguments)  # type: ignore[misc]

    return inlined(choose if rest else lambda kind, *arguments: this(*arguments))


gap_to = for_each_kind(lambda gap: gap)
