"""`reach-avoid scenario`: lists the built-in scenarios, prints one to edit, or checks a file."""

from __future__ import annotations

from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]",
            show_default=False,
            help="A scenario's name or the path of a TOML file. Leave it out to list the names.",
        ),
    ] = None,
) -> None:
    """Print a scenario's TOML file, to save and edit. A file with mistakes gets them listed instead."""
    import ra_envs

    if name is None:
        width = max(map(len, ra_envs.BUILT_IN))
        for each in ra_envs.BUILT_IN:
            print(f"{each:{width}}  {ra_envs.load_scenario(each).description}")
        return
    scenario = ra_envs.load_scenario(name)
    for warning in ra_envs.scenarios.warnings_about(scenario):
        typer.echo(f"warning: {warning}", err=True)
    # As bytes, because TOML is UTF-8 whatever the terminal's encoding.
    typer.echo(scenario.text.encode(), nl=False)
