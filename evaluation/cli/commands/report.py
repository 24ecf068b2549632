"""`reach-avoid report`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A result folder of `compare`, finished or not.")
    ],
) -> None:
    """Rebuild the report, tables and figures from stored results, playing nothing."""
    from evaluation.reporting import report

    report(folder).show()
