"""Reads TOML files as people save them, and reports each mistake by its key."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ra_solvers.checks import InputError, unknown

Settings = TypeVar("Settings", bound=BaseModel)

MAX_BYTES = 1_000_000
MAX_REPORTED = 8  # mistakes in one message
_MARKS = (  # UTF-32 first, since one of its marks begins with one of UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    if b"\0" in data[:2]:  # a TOML file opens with an ASCII character, which UTF-16 pads with a zero
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def read_text(path: str | os.PathLike[str]) -> str:
    """Read a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark and with any line ends."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES:,} bytes; expected a TOML file of at most that size")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8 or UTF-16; save it as UTF-8") from None
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff"))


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
