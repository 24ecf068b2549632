"""Command-line options of both `watch` and `play`."""

from __future__ import annotations

from typing import Annotated

import typer

ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="`obstacle_field`, `defensive_driving`, `intersection` or a TOML file."
    ),
]
Size = Annotated[
    str | None, typer.Option("--size", metavar="WxH", help="Of the picture in pixels, such as `1920x1080`.")
]
Speed = Annotated[float, typer.Option("--speed", help="Times true speed: 0.5 is slow motion.")]
