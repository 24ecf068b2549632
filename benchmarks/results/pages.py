"""Writes tables into the Markdown pages, between `<!-- results: NAME -->` and `<!-- end -->`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from benchmarks.results.cases import RATES, Case, Numbers
from evaluation.records.statistics import wilson
from evaluation.reporting.tables import percent
from ra_solvers.files import replacing

BLOCK = re.compile(r"(<!-- results: (?P<name>[\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
MISSING = "not measured"


class Entry(NamedTuple):
    """A cell: one measure of a case, or its mean and range over cases that differ in the training seed."""

    cases: tuple[Case, ...]
    measure: str = "safe_after_target"


class Grid(NamedTuple):
    """A table, before it has numbers."""

    corner: str
    columns: list[str]
    rows: dict[str, list[Entry | None]]  # None where a column does not apply
    intervals: bool = True

    @property
    def cases(self) -> list[Case]:
        return [case for row in self.rows.values() for entry in row if entry for case in entry.cases]


def _text(measure: str, found: list[Numbers], intervals: bool) -> str:
    if measure not in RATES:
        return f"{float(f'{found[0][measure]:.2g}'):g}"
    shares = [numbers[measure][0] / numbers[measure][1] for numbers in found]
    mean = percent(sum(shares) / len(shares))
    if len(shares) > 1:
        return f"{mean} ({100 * min(shares):.0f} to {100 * max(shares):.0f})"
    low, high = wilson(*found[0][measure])
    return f"{mean} [{100 * low:.0f}, {100 * high:.0f}]" if intervals else mean


def _row(entries: list[Entry | None], stored: Mapping[str, Numbers], intervals: bool) -> list[str]:
    """Write a row's cells and its usual number of episodes. A cell with another number says so."""
    cells: list[tuple[str, int | None]] = []
    for entry in entries:
        found = [stored.get(case.key, {}) for case in entry.cases] if entry else []
        if entry and all(entry.measure in numbers for numbers in found):
            cells.append((_text(entry.measure, found, intervals), min(one["episodes"] for one in found)))
        else:
            cells.append((MISSING if entry else "", None))
    usual = max(Counter(count for _, count in cells if count).most_common(1), default=(0,))[0]
    texts = [text if count in (usual, None) else f"{text} of {count:,}" for text, count in cells]
    return [f"{usual:,}", *texts]


def markdown(grid: Grid, stored: Mapping[str, Numbers]) -> str:
    """Fill a table with the numbers that have been measured."""
    rows = [[name, *_row(entries, stored, grid.intervals)] for name, entries in grid.rows.items()]
    header, *lines = (f"| {' | '.join(row)} |\n" for row in ([grid.corner, "starts", *grid.columns], *rows))
    return header + "|---|" + "--:|" * (len(grid.columns) + 1) + "\n" + "".join(lines)


def filled(page: str, tables: Mapping[str, str]) -> str:
    """Replace the blocks of a page for which there is a table, and leave the rest."""
    return BLOCK.sub(
        lambda block: (
            f"{block[1]}\n{tables[block['name']]}\n{block[3]}" if block["name"] in tables else block[0]
        ),
        page,
    )


def all_pages(root: Path) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def write(root: Path, tables: Mapping[str, str]) -> None:
    """Write tables into whichever pages show them."""
    for path in all_pages(root):
        old = path.read_text(encoding="utf-8")
        if (new := filled(old, tables)) != old:
            with replacing(path) as draft:
                draft.write_text(new, encoding="utf-8")
