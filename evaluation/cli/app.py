"""Builds the `reach-avoid` command from the modules in `commands`."""

from __future__ import annotations

import importlib
import importlib.metadata
import pkgutil
from collections.abc import Collection, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from evaluation import DISTRIBUTION
from evaluation.cli import commands

LISTS = ("--policies", "--disturbance", "--sweep", "--judge")  # take every word up to the next option


def spread_lists(words: Sequence[str], lists: Collection[str]) -> list[str]:
    """Rewrite `--policies pp tc` as `--policies pp --policies tc`, the only form that Typer reads."""
    spread: list[str] = []
    option = ""
    for position, word in enumerate(words):
        if word == "--":
            return [*spread, *words[position:]]
        if word.startswith("-"):
            option = word.partition("=")[0]
        elif option in lists and spread[-1] != option:
            spread.append(option)
        spread.append(word)
    return spread


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        lists = {name for option in self.params if option.multiple for name in option.opts if name in LISTS}
        return super().parse_args(ctx, spread_lists(args, lists))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(DISTRIBUTION, importlib.metadata.version(DISTRIBUTION))
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve, simulate and compare policies in reach-avoid driving games."""


def make_app() -> typer.Typer:
    """Gather the subcommands."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            command = importlib.import_module(f"{commands.__name__}.{module.name}").command
            app.command(module.name, cls=_Command)(command)
    return app
