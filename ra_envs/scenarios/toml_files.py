"""Reads TOML files as people save them, and reports each mistake by its key."""

from __future__ import annotations

import os
import re
import tomllib
import typing
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ra_solvers import files
from ra_solvers.checks import InputError, unknown

Settings = TypeVar("Settings", bound=BaseModel)

MAX_BYTES = 1_000_000
MAX_REPORTED = 8  # mistakes in one message
_DOUBLE, _SINGLE = "\u201c\u201d\u201e\u201f", "\u2018\u2019\u201a\u201b"  # typographic quotes
_TOKEN = re.compile(
    r"""(?P<kept>\#.*|"{3}(?s:\\.|.)*?"{3,5}|'{3}(?s:.)*?'{3,5}|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')"""
    rf"""|["{_DOUBLE}](?P<double>[^"{_DOUBLE}\n]*+)["{_DOUBLE}]"""
    rf"""|['{_SINGLE}](?P<single>[^'{_SINGLE}\n]*+)['{_SINGLE}]|[^\n -~]"""
)


def plain(text: str) -> str:
    """Replace the spaces, dashes and wide letters of word processors by those of a keyboard."""
    text = re.sub("[\u00ad\u200b-\u200f\u2060]", "", unicodedata.normalize("NFKC", text))
    return re.sub("[\u2010-\u2014\u2212]", "-", text)


def _retyped(token: re.Match[str]) -> str:
    """Undo a word processor's changes outside comments and strings, where valid TOML has only ASCII."""
    if token.lastgroup in ("double", "single"):
        quote = '"' if token.lastgroup == "double" else "'"
        return quote + token[token.lastgroup] + quote
    return token["kept"] or plain(token[0])


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a TOML file in any common encoding, even one that went through a word processor."""
    return _TOKEN.sub(_retyped, files.read_text(path, MAX_BYTES))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML; `source` names it in errors."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source} is not valid TOML: its brackets nest too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = ": " + text.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
        raise InputError(f"{source} is not valid TOML. {error}{line}") from None


def validate(model: type[Settings], data: Mapping[str, Any], source: str) -> Settings:
    """Check parsed settings against their model, which should forbid extra keys."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better clue.
        mistakes = sorted(error.errors(), key=lambda mistake: mistake["type"] != "extra_forbidden")
        lines = [f"{source}{_describe(model, mistake)}" for mistake in mistakes[:MAX_REPORTED]]
        raise InputError("\n".join(lines)) from None


def _describe(model: type[BaseModel], mistake: Mapping[str, Any]) -> str:
    place, kind = mistake["loc"], mistake["type"]
    if kind == "extra_forbidden":
        return f"{_key(place)}: {unknown('key', place[-1], _keys_at(model, place[:-1]))}"
    if kind == "missing":
        return f"{_key(place)}: this is missing"
    if kind == "value_error":
        return f"{_key(place)}: {mistake['ctx']['error']}"
    expected = re.sub(r"(a valid )?dictionary( or instance of \w+)?", "a table", mistake["msg"])
    expected = expected.replace("Input should be", "expected").replace("a valid", "a")
    return f"{_key(place)}: found {repr(mistake['input'])[:80]}; {expected}"


def _key(place: tuple[int | str, ...]) -> str:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place if part != "[key]")
    return f", {path[1:]}" if path else ""


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        yield from [annotation] if issubclass(annotation, BaseModel) else []
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def _keys_at(model: type[BaseModel], place: tuple[int | str, ...]) -> list[str]:
    """List the keys that are valid in the table at `place`."""
    is_name = False  # whether the next part is a name that the user chose, in a table of tables
    for part in place:
        if not is_name and isinstance(part, str) and part in model.model_fields:
            annotation = model.model_fields[part].annotation
            model, is_name = next(_models_in(annotation), model), typing.get_origin(annotation) is dict
        else:
            is_name = False
    return [field.alias or name for name, field in model.model_fields.items()]
