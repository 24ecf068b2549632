"""What the benchmarks share: the size option, a stopwatch and Markdown tables."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Result = TypeVar("Result")
MAX_SIZE = 100.0


def _size(text: str) -> float:
    if not 0 < float(text) <= MAX_SIZE:
        raise argparse.ArgumentTypeError(f"{text} is not above 0 and at most {MAX_SIZE:g}")
    return float(text)


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """Make a parser with the option that every benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", type=_size, default=1.0, help="share of the full number of samples")
    return parser


def scaled(count: int, size: float) -> int:
    """Scale a number of samples by `--size`, leaving at least one."""
    return math.ceil(count * size)


def timed(function: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[float, Result]:
    """Call a function once, and return the seconds that it took and its result."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def milliseconds(seconds: ArrayLike) -> list[str]:
    """Give the median, the mean and the 99th percentile."""
    return [f"{1e3 * x:.3g}" for x in (np.median(seconds), np.mean(seconds), np.percentile(seconds, 99))]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, padded so that it also reads well in a terminal."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print()
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)
