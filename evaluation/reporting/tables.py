"""The table of results, for a terminal, Markdown and LaTeX."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from rich.text import Text

from evaluation.policies.specs import parse_team
from evaluation.records.summary import RATES, Summary
from evaluation.words import format_value, one_line

CAPTION = (
    "Percent of episodes, with 95% Wilson intervals. With several agents, every one that is not an "
    "adversary must succeed. Times are of one decision."
)

_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ or a rule, a bracket or a star would be read as an argument
    "]": "{]}",
    "*": "{*}",
    "-": "{-}",  # two would join into a dash
}


class Table(NamedTuple):
    """Cells as plain text."""

    header: list[str]
    rows: list[list[str]]
    names: int  # how many columns, from the left, hold names; the last of them is the policy
    caption: str


def percent(share: float) -> str:
    """Write a share in percent, never rounding it to all or nothing."""
    for digits in range(1, 8):
        if share in (0, 1) or 0 < float(f"{100 * share:.{digits}f}") < 100:
            break
    return f"{100 * share:.{digits}f}"


def interval(rate: Summary) -> str:
    """Write a rate's interval."""
    return f"[{percent(rate['low'])}, {percent(rate['high'])}]"


def _rate(rate: Summary) -> str:
    return f"{percent(rate['rate'])} {interval(rate)}" if rate["total"] else "n/a"


def milliseconds(times: Summary | None) -> str:
    """Write the median and the 99th percentile of decision times."""
    return " / ".join(f"{float(f'{times[key]:.2g}'):g}" for key in ("median", "p99")) if times else "n/a"


def teams_of(results: list[Summary]) -> list[dict[str, str]]:
    """Give each result's policy for each agent."""
    teams = (parse_team(result["policy"], list(result["agents"])) for result in results)
    return [{agent: str(spec) for agent, spec in team.items()} for team in teams]


def opponents_differ(results: list[Summary]) -> bool:
    """Tell whether a scenario's policies met different adversaries, so that their rates do not rank them."""
    adversaries = [agent for agent in results[0]["agents"] if agent not in results[0]["team"]["members"]]
    return len({tuple(team[agent] for agent in adversaries) for team in teams_of(results)}) > 1


def results_table(summary: Summary) -> Table:
    """Lay out the team's rates, a row for each policy under each condition."""
    results = summary["results"]
    swept = list(summary["settings"]["sweep"])
    names = ["scenario", "disturbance", *swept, "policy"]
    errors = ["errors"] if any(result["errors"] for result in results) else []
    rows = [
        [
            result["scenario"],
            result["disturbance"],
            *(format_value(result["sweep"].get(name, "")) for name in swept),
            result["policy"],
            *(str(result[count]) for count in ("episodes", *errors)),
            *(_rate(result["team"][name]) for name in RATES),
            milliseconds(result["team"]["decision_time_ms"]),
        ]
        for result in results
    ]
    header = [*names, "episodes", *errors, *RATES.values(), "ms p50 / p99"]
    caption = CAPTION + " An episode with an error counts as not reached." * len(errors)
    for scenario, group in itertools.groupby(results, lambda result: result["scenario"]):
        if opponents_differ(list(group)):
            caption += (
                f" In {one_line(scenario)} the adversary differs from row to row, so the rows are no ranking."
            )
    if (played := summary["episodes_played"]) < (planned := summary["episodes_planned"]):
        caption += f" Unfinished: {played:,} of {planned:,} episodes."
    lines = [[one_line(cell) for cell in row] for row in (header, *rows)]
    return Table(lines[0], lines[1:], len(names), caption)


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*<>|&~$\[\]]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)  # within a word, _ is plain


def markdown(table: Table) -> str:
    """Write a GitHub table."""

    def line(cells: list[str]) -> str:
        return f"| {' | '.join([*map(_markdown_text, cells[: table.names]), *cells[table.names :]])} |\n"

    rule = "|" + "---|" * table.names + "--:|" * (len(table.header) - table.names) + "\n"
    return line(table.header) + rule + "".join(map(line, table.rows)) + f"\n{_markdown_text(table.caption)}\n"


def latex(table: Table) -> str:
    """Write a tabular, to be included with \\input."""

    def line(cells: list[str]) -> str:
        names = ["".join(_LATEX.get(letter, letter) for letter in cell) for cell in cells[: table.names]]
        return " & ".join([*names, *cells[table.names :]]) + r" \\"

    lines = [f"% {table.caption}", r"% Needs \usepackage{booktabs}."]
    lines += [rf"\begin{{tabular}}{{{'l' * table.names}{'r' * (len(table.header) - table.names)}}}"]
    lines += [r"\toprule", line(table.header)]
    for _, rows in itertools.groupby(table.rows, lambda row: row[: table.names - 1]):
        lines += [r"\midrule", *map(line, rows)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def terminal(table: Table, width: int) -> Iterator[Text]:
    """Write lines with a heading for each condition, without the last two columns if they do not fit."""
    first, last = table.names - 1, len(table.header)
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    while last > len(table.header) - 2 and sum(size + 2 for size in widths[first:last]) > width:
        last -= 1

    def line(cells: list[str], style: str = "") -> Text:
        numbers = map(str.rjust, cells[first + 1 : last], widths[first + 1 :])
        return Text("  ".join(["", cells[first].ljust(widths[first]), *numbers]), style)

    yield line(table.header, "dim")
    for (scenario, *values), rows in itertools.groupby(table.rows, lambda row: row[:first]):
        words = [f"{key} {value}" for key, value in zip(table.header[1:], values, strict=False) if value]
        yield Text(", ".join([scenario, *words]), "bold")
        yield from map(line, rows)
