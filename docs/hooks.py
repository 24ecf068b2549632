"""Lets MkDocs build pages that are written to be read in the repository.

The README becomes the home page, and each file outside docs/ that a page links to gets a page of its own.
"""

from __future__ import annotations

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")  # the path of a relative link


def _page_of(path: str) -> str:
    """Give the place in the site of a path in the repository."""
    if path == "README.md":
        return "index.md"
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"repository/{path.removesuffix('.md')}.md"


def _as_page(path: str) -> tuple[str, list[str]]:
    """Give the Markdown that shows a file or a folder, and the paths that it links to."""
    source, linked = ROOT / path, []
    if source.is_dir():
        names = sorted(entry.name for entry in source.iterdir() if not entry.name.startswith(("_", ".")))
        return f"# {path}\n\n" + "".join(f"- `{name}`\n" for name in names), []
    text = source.read_text(encoding="utf-8")
    if source.suffix != ".md":
        return f"# {path}\n\n`````{source.suffix[1:]}\n{text}`````\n", []

    def relink(link: re.Match[str]) -> str:
        linked.append(posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0])))
        return posixpath.relpath(_page_of(linked[-1]), posixpath.dirname(_page_of(path)) or ".")

    return LINK.sub(relink, text), linked


def on_files(files: Files, config: MkDocsConfig) -> Files:
    waiting, done = ["README.md", *(f"docs/{file.src_uri}" for file in files.documentation_pages())], set()
    while waiting:
        path = waiting.pop()
        if path in done or not (ROOT / path).exists():  # MkDocs reports the broken link
            continue
        done.add(path)
        text, linked = _as_page(path)
        waiting += [target for target in linked if not target.startswith("docs/")]
        if stored := files.get_file_from_path(_page_of(path)):
            stored.content_string = text
        else:
            files.append(File.generated(config, _page_of(path), content=text))
    return files
