"""CommonRoad scenarios as games, and driven trajectories as CommonRoad solutions.

Only this module works without the extra `commonroad`.
"""

from __future__ import annotations

import json
import lzma
import os
import re
from pathlib import Path

from ra_solvers import InputError

SUFFIXES = (".xml", ".xml.xz")
MAX_BYTES = 32_000_000  # after unpacking; ten seconds of dense town traffic take 3 MB
_DECLARATION = re.compile(r"\s*<\?xml\b[^>]*>\s*")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\b[^>]*encoding\s*=\s*["']([\w.-]+)""")


def is_commonroad_file(path: str | os.PathLike[str]) -> bool:
    """Tell a CommonRoad file by its name."""
    return os.fspath(path).lower().endswith(SUFFIXES)


def is_commonroad_text(text: str) -> bool:
    """Tell XML from TOML, which cannot begin with an angle bracket."""
    return text.lstrip().startswith("<")


def scenario_name(path: Path) -> str:
    """Give a file's name without its suffixes."""
    return re.sub(r"\.xml(\.xz)?$", "", path.name, flags=re.IGNORECASE)


def list_files(path: Path) -> list[Path]:
    """List the CommonRoad files directly in a folder, other than hidden ones. A file stands for itself."""
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.iterdir() if is_commonroad_file(file) and file.name[0] != ".")
    if not files:
        raise InputError(f"the folder {path} has no scenario; expected files named {' or '.join(SUFFIXES)}")
    return files


def read_xml(path: str | os.PathLike[str]) -> str:
    """Read an XML file, packed by xz or not. The text loses its declaration, whose encoding it has left."""
    opener = lzma.open if os.fspath(path).lower().endswith(".xz") else open
    try:
        with opener(Path(path), "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (lzma.LZMAError, EOFError):
        raise InputError(f"{path} is not a whole xz archive; pack or download it again") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES:,} bytes; expected a scenario of at most that size")
    encoding: str = json.detect_encoding(data)  # by the byte-order mark or zero bytes, which suits XML too
    if (declared := _DECLARED_ENCODING.match(data)) and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    try:
        text = data.decode(encoding)
    except (LookupError, UnicodeError):
        raise InputError(f"{path} is not text in the encoding {encoding}; save it as UTF-8") from None
    if declaration := _DECLARATION.match(text):  # its line breaks stay, so that errors name the right line
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    if not is_commonroad_text(text):
        raise InputError(f"{path} is not XML; expected a CommonRoad scenario, which begins with <commonRoad")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
