"""Makes the report, the tables, the figures and summary.json of a result folder."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path

import rich.console

from evaluation.records.store import Folder, Played, read_manifest, saving, writing
from evaluation.records.summary import Summary, summarise
from evaluation.reporting import tables
from evaluation.words import one_line


@dataclass(frozen=True, repr=False)
class Results:
    """What `compare` and `report` return.

    Attributes:
        folder: Holds episodes.csv, report.html, the tables and the figures.
        summary: The content of summary.json.
    """

    folder: Path
    summary: Summary

    def __repr__(self) -> str:
        return f"<Results in {self.folder}: {self.summary['episodes_played']:,} episodes>"

    def show(self) -> None:
        """Print the table, any errors of policies, and the report's path."""
        console = rich.console.Console(markup=False, highlight=False, emoji=False)
        if not console.is_terminal and "COLUMNS" not in os.environ:
            console.width = 200
        table = tables.results_table(self.summary)
        console.print("", *tables.terminal(table, console.width), "", sep="\n", soft_wrap=True)
        console.print(table.caption, width=min(console.width, 100))
        for result in self.summary["results"]:
            for error in result["error_messages"][:1]:
                count = f"{result['errors']:,} of {result['episodes']:,} episodes"
                line = f"{result['policy']} broke off {count} of {result['scenario']}: {error['message']}"
                console.print(one_line(line))
        console.print(f"Report: {self.folder / 'report.html'}", soft_wrap=True)


def write_report(folder: Folder, results: list[Played]) -> Results:
    """Write everything that is derived from the episodes."""
    from evaluation.reporting import figures, page  # Matplotlib is slow to import

    summary = summarise(folder, results)
    table = tables.results_table(summary)

    def write(name: str, text: str) -> None:
        with writing(folder.path / name) as file:
            file.write(text)

    with saving(folder.path):
        write("summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")
        write("table.md", tables.markdown(table))
        write("table.tex", tables.latex(table))
        write("report.html", page.render(summary, figures.draw(folder, results, summary)))
    return Results(folder.path, summary)


def report(folder: str | os.PathLike[str]) -> Results:
    """Rebuild the report of a result folder, finished or not. It runs no policy."""
    path = Path(folder).expanduser()
    stored = Folder(path, read_manifest(path))
    return write_report(stored, stored.read())
