"""Tables and progress in a terminal, for the commands that solve games without playing episodes."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import rich.box
import rich.console
import rich.progress
import rich.table
from rich.text import Text

from evaluation.reporting.tables import Table
from evaluation.words import one_line

Item = TypeVar("Item")
Result = TypeVar("Result")

PLAIN_STEPS = 5  # lines of progress where there is no terminal


def make_console() -> rich.console.Console:
    """Open standard output for users' text. A file or a pipe gets long lines."""
    console = rich.console.Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal and "COLUMNS" not in os.environ:
        console.width = 200
    return console


def show(title: str, table: Table) -> None:
    """Print a table between its title and its caption."""
    console = make_console()
    roomy = (
        sum(max(map(len, cells)) + 2 for cells in zip(table.header, *table.rows, strict=True))
        <= console.width
    )
    grid = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, padding=(0, 0, 0, int(roomy)), show_edge=False, pad_edge=False
    )
    for column, name in enumerate(table.header):
        grid.add_column(name, justify="left" if column < table.names else "right", overflow="fold")
    for row in table.rows:
        grid.add_row(*map(one_line, row))
    console.print(Text(one_line(title), "bold"))
    console.print(grid)
    console.print("\n" + table.caption + "\n", width=min(console.width, 100))


def work_through(
    what: str, function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> list[Result]:
    """Call a function on each item and show progress. Threads will do: the solver releases the GIL."""
    console, total = rich.console.Console(stderr=True, markup=False, highlight=False), len(items)
    pool, results = ThreadPoolExecutor(workers), []
    try:
        arriving = pool.map(function, items)
        if console.is_terminal:
            return list(rich.progress.track(arriving, what, total, console=console, transient=True))
        for done, result in enumerate(arriving, 1):
            results.append(result)
            if PLAIN_STEPS * done // total > PLAIN_STEPS * (done - 1) // total:
                console.print(f"{what}: {done:,} of {total:,}")
        return results
    finally:
        pool.shutdown(cancel_futures=True)
