"""Writes tables into the Markdown pages, between `<!-- results: NAME -->` and `<!-- end -->`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean, mode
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


Row = list[Entry | None]  # None where a column does not apply


class Grid(NamedTuple):
    """A table, before it has numbers."""

    corner: str
    columns: list[str]
    rows: dict[str, Row]
    intervals: bool = True
    worst: bool = False  # add a column with each row's lowest rate

    @property
    def cases(self) -> list[Case]:
        return [case for row in self.rows.values() for entry in row if entry for case in entry.cases]


class _Cell(NamedTuple):
    text: str
    episodes: int = 0
    share: float | None = None


def _cell(entry: Entry | None, stored: Mapping[str, Numbers], intervals: bool) -> _Cell:
    if entry is None:
        return _Cell("")
    runs = [stored.get(case.key, {}) for case in entry.cases]
    if not all(entry.measure in numbers for numbers in runs):
        return _Cell(MISSING)
    found, episodes = [numbers[entry.measure] for numbers in runs], min(one["episodes"] for one in runs)
    if entry.measure not in RATES:
        return _Cell(f"{float(f'{fmean(found):.2g}'):g}", episodes)
    shares = [hits / total for hits, total in found]
    text = percent(fmean(shares))
    if len(shares) > 1:
        text += f" ({100 * min(shares):.0f} to {100 * max(shares):.0f})"
    elif intervals:
        text += " [{:.0f}, {:.0f}]".format(*(100 * end for end in wilson(*found[0])))
    return _Cell(text, episodes, fmean(shares))


def _lowest(cells: list[_Cell]) -> str:
    shares = [cell.share for cell in cells if cell.share is not None]
    return percent(min(shares)) if len(shares) == len(cells) else MISSING


def markdown(grid: Grid, stored: Mapping[str, Numbers]) -> str:
    """Fill a table. Each row gives its usual number of starts, and a cell with another number says so."""
    lines = [[grid.corner, "starts", *grid.columns, *["worst"] * grid.worst]]
    for name, entries in grid.rows.items():
        cells = [_cell(entry, stored, grid.intervals) for entry in entries]
        usual = mode([cell.episodes for cell in cells if cell.episodes] or [0])
        texts = (text if count in (0, usual) else f"{text} of {count:,}" for text, count, _ in cells)
        lines.append([name, f"{usual:,}", *texts, *[_lowest(cells)] * grid.worst])
    header, *rows = (f"| {' | '.join(line)} |\n" for line in lines)
    return header + "|---|" + "--:|" * (len(lines[0]) - 1) + "\n" + "".join(rows)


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
