"""Installs the released commit beside the present code, so that one run can time both."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

RELEASE = "6182b26"
ROOT = Path(__file__).parents[1]
FOLDER = ROOT / ".released" / RELEASE  # kept, since that release takes minutes to compile


def released() -> Path:
    """Unpack the release from this clone's history, once, and give its folder."""
    if not FOLDER.exists():
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "release.tar")
            if subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT, check=False).returncode:
                sys.exit(f"error: this benchmark needs a git clone that has commit {RELEASE}")
            shutil.unpack_archive(archive, Path(scratch, "tree"))
            FOLDER.parent.mkdir(exist_ok=True)
            shutil.move(Path(scratch, "tree"), FOLDER)
    return FOLDER


def run_python(tree: Path, *arguments: str, **settings: str) -> subprocess.CompletedProcess[str]:
    """Run Python on the packages in `ROOT` or in `released()`, with more environment variables if given."""
    variables = os.environ | {"PYTHONPATH": str(tree)} | settings
    done = subprocess.run(
        [sys.executable, *arguments], cwd=tree, env=variables, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done


def side_by_side(script: str, rounds: int = 3) -> tuple[list[Any], list[Any]]:
    """Run a script that prints JSON on the release and on the present code in turn; give both results."""
    results = [
        [json.loads(run_python(tree, "-c", script).stdout) for tree in (released(), ROOT)]
        for _ in range(rounds)
    ]
    return [before for before, _ in results], [after for _, after in results]
