"""The container of saved policies and checkpoints: an `.npz` of plain arrays with a card in JSON.

Nothing in one is ever unpickled, so a file from a stranger cannot run code.
"""

from __future__ import annotations

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pydantic
from numpy.typing import NDArray

from ra_solvers import InputError
from ra_solvers.files import replacing

Arrays = dict[str, NDArray[Any]]
MAX_BYTES = 2 << 30  # unpacked; SAC's checkpoint, the largest, takes about 0.1 GB for each role


class Card(pydantic.BaseModel, frozen=True):
    """What an archive says of itself. Subclasses give their own `format` and `version` as defaults."""

    format: str
    version: int


AnyCard = TypeVar("AnyCard", bound=Card)


def write_archive(path: Path, card: Card, arrays: Arrays) -> None:
    """Replace the file in one move, so that an interruption leaves either the old one or the new."""
    contents: dict[str, Any] = {"card": np.frombuffer(card.model_dump_json().encode(), np.uint8), **arrays}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **contents)


def read_archive(path: Path, kind: type[AnyCard]) -> tuple[AnyCard, Arrays]:
    """Read an archive, refusing one that is damaged, of another kind or from a newer release."""
    what, version = kind.model_fields["format"].default, kind.model_fields["version"].default
    try:
        arrays = _read_arrays(path)
        fields = json.loads(arrays.pop("card").tobytes())
        found = Card.model_validate(fields)
    except InputError:
        raise
    except (ValueError, KeyError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(
            f"{path} is not a {what}, or is damaged; expected a file that `reach-avoid train` wrote"
        ) from None
    if found.format != what:
        raise InputError(f"{path} is a {found.format}; expected a {what}")
    if found.version > version:
        raise InputError(
            f"{path} has format version {found.version} and this release reads up to {version}; "
            "upgrade reach-avoid-games"
        )
    try:
        return kind.model_validate(fields), arrays
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path} is damaged: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _read_arrays(path: Path) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BYTES:
            raise InputError(f"{path} unpacks to {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:.1f} GB")
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
        return arrays
