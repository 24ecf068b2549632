"""Policies that users write: importing `module:callable`, and making its random draws repeatable."""

from __future__ import annotations

import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import random
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ra_solvers import InputError
from ra_solvers.checks import unknown
from ra_solvers.policies.protocol import Adapter, Policy

_IMPORTED: dict[str, bytes] = {}  # what each user's module held when it was imported


class _UsersPolicy(Adapter):
    def __init__(self, policy: Any, actions: Any) -> None:
        super().__init__(policy)
        self._actions = actions

    def seed(self, seed: int) -> None:
        """Seed each source that such code commonly draws from, so that any worker plays an episode alike."""
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        self._actions.seed(seed)
        super().seed(seed)


def _execute(module: ModuleType, path: Path, content: bytes) -> None:
    exec(compile(content, path, "exec", dont_inherit=True), vars(module))


@functools.cache
def _run_file(path: Path, content: bytes) -> ModuleType:
    """Import a file, once for each content that it has had: notebooks and Dask workers outlive edits."""
    main = sys.modules["__main__"]
    if Path(getattr(main, "__file__", "")).resolve() == path:
        return main
    name = f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    found = importlib.util.spec_from_file_location(name, path)
    assert found is not None
    module = sys.modules[name] = importlib.util.module_from_spec(found)
    _execute(module, path, content)
    return module


def _import_module(name: str) -> ModuleType:
    importlib.invalidate_caches()
    module = importlib.import_module(name)
    if name != "__main__" and (file := file_of(module)) and file.suffix == ".py":
        content = file.read_bytes()
        if _IMPORTED.setdefault(name, content) != content:
            _execute(module, file, content)  # `reload` would trust bytecode written in the same second
            _IMPORTED[name] = content
    return module


def file_of(module: ModuleType) -> Path | None:
    file = Path(getattr(module, "__file__", None) or "")
    return file if file.is_file() else None


def import_source(source: str) -> ModuleType:
    name = source.rpartition(":")[0]
    file = Path(name).expanduser().resolve() if name.endswith(".py") else None
    # A console script, unlike `python script.py`, does not look for modules where the user's are.
    folder = str(file.parent if file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        return _run_file(file, file.read_bytes()) if file else _import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import the policy {source!r}: {describe(error)}") from error


def _factory_arguments(target: Any) -> int | None:
    """Count how many of (env, agent) a class or a factory takes. Give None for `act(observation)`."""
    if not (inspect.isclass(target) or inspect.isroutine(target) or isinstance(target, functools.partial)):
        return None
    try:
        parameters = list(inspect.signature(target).parameters.values())
    except ValueError:  # compiled code may not tell
        return 0 if inspect.isclass(target) else None
    positional = [p for p in parameters if p.kind < p.VAR_POSITIONAL]
    count = sum(p.default is p.empty or p.name in ("env", "agent") for p in positional)
    acts = parameters and count < 2 and parameters[0].name != "env" and not inspect.isclass(target)
    return None if acts else count


def load_users_policy(source: str, env: Any, agent: str) -> Policy:
    target: Any = import_source(source)
    for name in source.rpartition(":")[2].split("."):
        if not hasattr(target, name):
            public = [entry for entry in dir(target) if not entry.startswith("_")]
            raise InputError(f"in the policy {source!r}: {unknown('name', name, public)}")
        target = getattr(target, name)
    if (count := _factory_arguments(target)) is not None:
        try:
            target = target(*(env, agent)[:count])
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot build the policy {source!r} for {agent}: {describe(error)}") from error
    if callable(getattr(target, "predict", target)):
        return _UsersPolicy(target, env.action_space(agent))
    raise InputError(
        f"the policy {source!r} gave {type(target).__name__}; expected an object with predict(), "
        "a function act(observation), or a function make(env, agent) that returns either"
    )


def name_of(target: Any) -> str:
    """Write a function or a class as `module:callable`, by which workers and replays find it."""
    module = sys.modules.get(getattr(target, "__module__", ""))
    name = getattr(target, "__qualname__", "")
    if module is None or getattr(module, name, None) is not target:
        raise ValueError("expected text, or a function or class defined at the top level of a module")
    script = file_of(module) if module.__name__ == "__main__" else None
    return f"{os.path.relpath(script) if script and script.suffix == '.py' else module.__name__}:{name}"


def describe(error: BaseException) -> str:
    """Put an exception from a user's code on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:300]
