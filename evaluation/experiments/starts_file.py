"""Reads starts files as people save them: a column per state entry, and optionally `horizon`."""

from __future__ import annotations

import csv
import difflib
import io
import logging
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evaluation.records.manifest import MAX_EPISODES
from ra_solvers import Game, InputError
from ra_solvers.checks import MAX_HORIZON, MAX_MAGNITUDE, Floats
from ra_solvers.files import read_text

MAX_BYTES = 256 * 2**20
HORIZON = "horizon"

_TITLE_ROWS = 50  # how far down the header may be
_DELIMITERS = ",;\t| "
_UNITS = {"px": "m", "py": "m", "theta": "rad", "phi": "rad", "v": "m/s", HORIZON: "steps"}
_UNIT_WORDS = {
    **dict.fromkeys(("metres", "meters"), "m"),
    **dict.fromkeys(("degrees", "degree", "°"), "deg"),
    "radians": "rad",
    "step": "steps",
}
_CONVERSIONS = {("deg", "rad"): math.pi / 180, ("km/h", "m/s"): 1 / 3.6}
_NO_VALUE = ("", "-", "na", "n/a", "nan", "none", "null")  # as people, R and pandas write it
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_RULE = re.compile(r"```|[-=:+]{3,}")  # a line that Markdown or a notebook draws around a table
_HEADING = re.compile(r"(?P<name>.*?)\s*(?:[(\[](?P<unit>[^()\[\]]*)[)\]])?", re.DOTALL)


class Starts(NamedTuple):
    """The rows of a starts file."""

    states: Floats  # (rows, n)
    horizons: NDArray[np.int64] | None  # (rows,); None, or an entry of 0, stands for the scenario's longest


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that holds anything, with its number as an editor shows it."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if not all(map(str.isascii, row)):
                row = [re.sub("[\u200b-\u200f]", "", unicodedata.normalize("NFKC", cell)) for cell in row]
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; expected plain CSV") from None


def _heading(cell: str) -> tuple[str, str]:
    """Split `V (m/s)` into a name and a unit. NumPy writes `#` before the first."""
    match = _HEADING.fullmatch(cell[:200].lstrip("# ").casefold())
    assert match is not None
    return match["name"], (match["unit"] or "").strip()


def _spellings(game: Game) -> dict[str, str]:
    """Map each accepted heading to the column that it means."""
    spellings = {name.casefold(): name for name in (*game.state_names, HORIZON)}
    if len(game.agents) == 1:
        spellings |= {f"{game.agents[0]}.{name}".casefold(): name for name in game.state_names}
    return spellings


def _find_header(path: Path, text: str, game: Game) -> tuple[str, int, list[str]]:
    """Find the delimiter, row number and cells of the row that names the most columns."""
    spellings, best, most = _spellings(game), None, 0.0
    for number, line in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS], start=1):
        for delimiter in _DELIMITERS:
            for _, cells in _rows(path, line.lstrip("#")[:100_000], delimiter):
                known = len({_heading(cell)[0] for cell in cells} & spellings.keys())
                score = known - 0.5 * line.startswith("#")  # a comment may list the columns too
                if score > most:
                    best, most = (delimiter, number, cells), score
    if best is None:
        raise InputError(
            f"{path} has no header row; {game.name} needs the columns {', '.join(game.state_names)}"
        )
    return best


def _columns(where: str, header: list[str], game: Game) -> dict[str, int]:
    """Find the position of every state entry, and of the horizon if it is there."""
    spellings, columns, others = _spellings(game), dict[str, int](), []
    for position, cell in enumerate(header):
        name = spellings.get(_heading(cell)[0])
        if name is None:
            others += [cell] if cell else []
            continue
        if name in columns:
            raise InputError(f"{where}: columns {columns[name] + 1} and {position + 1} are both {name}")
        columns[name] = position
    if missing := [name for name in game.state_names if name not in columns]:
        raise InputError(
            f"{where}: no column {', '.join(missing)} among {', '.join(header[:40])}; "
            f"{game.name} needs {', '.join(game.state_names)}"
        )
    for cell in others if HORIZON not in columns else ():
        if HORIZON in cell.casefold() or difflib.get_close_matches(cell.casefold(), [HORIZON], cutoff=0.7):
            raise InputError(f"{where}: unknown column {cell!r}. Did you mean {HORIZON!r}, in steps?")
    if others:
        logging.getLogger(__name__).warning("%s: ignoring the columns %s", where, ", ".join(others))
    return columns


def _factor(where: str, name: str, unit: str) -> float:
    """Give what turns a value in the unit that the file states into one in the game's."""
    unit = _UNIT_WORDS.get(unit, unit)
    expected = _UNITS.get(name.rpartition(".")[2], unit)
    if unit not in ("", expected) and (unit, expected) not in _CONVERSIONS:
        raise InputError(f"{where}: {name} is in {unit}; convert it to {expected}")
    return _CONVERSIONS.get((unit, expected), 1.0)


def _units_in(cells: list[str]) -> list[str] | None:
    """Read a row that gives the units under the header, if it is one."""
    units = [cell.strip("[]()").casefold() for cell in cells]
    known = {*_UNITS.values(), *_UNIT_WORDS, "-", *(unit for unit, _ in _CONVERSIONS)}
    return units if known & set(units) and not any(map(_NUMBER.fullmatch, cells)) else None


def _warn_of_doubts(path: Path, names: list[str], table: Floats) -> None:
    for name, values in zip(names, table.T, strict=True):
        if (
            _UNITS.get(name.rpartition(".")[2]) == "rad"
            and (largest := np.abs(values).max()) > math.tau + 0.01
        ):
            advice = '%s: %s goes up to %g, read as radians. If it is in degrees, head the column "%s (deg)"'
            logging.getLogger(__name__).warning(advice, path, name, largest, name)
        if name == HORIZON and values.any() and not values.all():
            advice = "%s: the rows without a horizon (%d) get the scenario's longest"
            logging.getLogger(__name__).warning(advice, path, np.sum(values == 0))


class _Numbers:
    """Reads cells, and watches that the whole file means one thing by a comma."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.first: dict[str, str] = {}  # where each decimal mark was first seen
        self.comma_is_decimal = False

    def read(self, row: int, name: str, cell: str) -> float:
        text = cell.replace("\u2212", "-").replace("\u2013", "-")
        if name == HORIZON and text.casefold() in _NO_VALUE:
            return 0.0
        if not _NUMBER.fullmatch(text):
            unit = _UNITS.get(name.rpartition(".")[2])
            raise self._error(row, name, cell, f"a number in {unit}" if unit else "a number")
        for mark in ".,":
            if mark in text and mark not in self.first:
                self.first[mark] = f'row {row}: {name} is "{cell}"'
        self.comma_is_decimal |= "," in text and not _THOUSANDS.fullmatch(text)
        value = float(text.replace(",", "."))
        if name == HORIZON and not (1 <= value <= MAX_HORIZON and value.is_integer()):
            raise self._error(row, name, cell, f"a whole number of steps from 1 to {MAX_HORIZON}")
        if name == HORIZON and _THOUSANDS.fullmatch(text.replace(".", ",")) and value < 3:
            raise self._error(row, name, cell, "a whole number of steps, without a separator")
        if abs(value) > MAX_MAGNITUDE:
            raise self._error(row, name, cell, f"a number within ±{MAX_MAGNITUDE:g}")
        return value

    def _error(self, row: int, name: str, cell: str, expected: str) -> InputError:
        found = f'"{cell[:40]}"' if cell else "empty"
        return InputError(f"{self.path}, row {row}: {name} is {found}; expected {expected}")

    def check_marks(self) -> None:
        if len(self.first) > 1:
            raise InputError(
                f"{self.path}, {self.first[',']}, but in {self.first['.']}; "
                "use one decimal mark throughout, and no thousands separator"
            )
        if "," in self.first and not self.comma_is_decimal:
            raise InputError(
                f"{self.path}, {self.first[',']}, where the comma may mark decimals or thousands; "
                "use a decimal point, and no thousands separator"
            )


def read_starts(path: Path | str, game: Game) -> Starts:
    """Read a starts file for a game, or say which row and column is wrong."""
    path = Path(path)
    text = read_text(path, MAX_BYTES)
    delimiter, header_row, header = _find_header(path, text, game)
    columns = _columns(f"{path}, row {header_row}", header, game)
    names = [name for name in (*game.state_names, HORIZON) if name in columns]
    body = "\n" * header_row + "".join(text.split("\n", header_row)[header_row:])
    if body.count("\n") > 2 * MAX_EPISODES + header_row:
        raise InputError(f"{path} has more than {MAX_EPISODES:,} starts; split it")
    units = [_heading(cell)[1] for cell in header]
    needed = max(columns[name] for name in game.state_names) + 1  # a row may end before an empty horizon
    numbers, values = _Numbers(path), list[float]()
    for row, cells in _rows(path, body, delimiter):
        comment = cells[0].startswith("#") and not _is_data(cells)
        if cells == header or comment or (_RULE.fullmatch("".join(cells)) and "-" not in cells):
            continue
        if any(cells[len(header) :]) or len(cells) < needed:
            hint = "; with decimal commas, separate the columns by semicolons" * (len(cells) > len(header))
            raise InputError(f"{path}, row {row} has {len(cells)} columns, not {len(header)}{hint}")
        cells += [""] * (len(header) - len(cells))
        if not values and (below := _units_in(cells)):
            units = [stated or other.strip("-") for stated, other in zip(units, below, strict=False)]
            continue
        values += [numbers.read(row, name, cells[columns[name]]) for name in names]
    numbers.check_marks()
    factors = [_factor(f"{path}, column {columns[name] + 1}", name, units[columns[name]]) for name in names]
    table = np.array(values).reshape(-1, len(names)) * factors
    if not 1 <= len(table) <= MAX_EPISODES:
        raise InputError(f"{path} has {len(table):,} starts; expected 1 to {MAX_EPISODES:,} under the header")
    _warn_of_doubts(path, names, table)
    horizons = table[:, -1].astype(np.int64) if HORIZON in columns and table[:, -1].any() else None
    return Starts(table[:, : game.state_size].copy(), horizons)


def _is_data(cells: list[str]) -> bool:
    """Tell a spreadsheet's `#N/A` or `#DIV/0!`, and a label such as `#3`, from a comment."""
    return bool(re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#+|\d+)", cells[0])) and any(cells[1:])


def format_starts(starts: Starts, game: Game) -> str:
    """Write starts as plain CSV that reads back exactly."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*game.state_names, *([] if starts.horizons is None else [HORIZON])])
    for row, state in enumerate(starts.states):
        writer.writerow([*state.tolist(), *([] if starts.horizons is None else [starts.horizons[row] or ""])])
    return text.getvalue()
