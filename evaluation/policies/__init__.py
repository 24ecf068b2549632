"""Builds policies from the way they are written: solvers, drivers, learned weights and users' own code."""

from __future__ import annotations

import functools
import hashlib
import importlib
import importlib.util
import inspect
import os
import random
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

import numpy as np

import ra_solvers
from evaluation.policies.specs import BUILT_IN, CODE, DRIVERS, LEARNED, SOLVERS, Spec, parse_spec, parse_team
from ra_solvers import InputError
from ra_solvers.checks import unknown

_WEIGHTS = (".npz", ".zip")
_IMPORTED: dict[str, bytes] = {}  # what each user's module held when it was imported


class Policy(Protocol):
    """What acts for an agent. It may also have `reset()` and `seed(int)`, called before each episode."""

    def predict(self, observation: Any, *, deterministic: bool = True) -> tuple[Any, Any]: ...


class _UsersPolicy:
    """Gives a user's function or object the whole interface of a policy, and makes its draws repeatable."""

    def __init__(self, target: Any, actions: Any) -> None:
        self.target, self._actions = target, actions
        self._predict = getattr(target, "predict", None)
        parameters = inspect.signature(self._predict).parameters if self._predict else {}
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._keywords = {"state", "episode_start", "deterministic"} if takes_any else set(parameters)

    def __getattr__(self, name: str) -> Any:
        if name in ("reset", "plan", "iterations", "intervened"):
            return getattr(self.target, name)
        raise AttributeError(name)

    def seed(self, seed: int) -> None:
        """Seed each source that such code commonly draws from, so that any worker plays an episode alike."""
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        self._actions.seed(seed)
        if callable(getattr(self.target, "seed", None)):
            self.target.seed(seed)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if self._predict:
            given = {"state": state, "episode_start": episode_start, "deterministic": deterministic}
            known = {
                name: given[name] for name in given if name in self._keywords and given[name] is not None
            }
            return self._predict(observation, **known)
        if np.ndim(observation) > 1:
            return np.array([self.target(row) for row in observation]), None
        return self.target(observation), None


def make_policy(spec: str, env: Any, agent: str) -> Policy:
    """Build one agent's policy from text such as `tc:replan_every=5`, `ppo+filter` or `module:callable`."""
    env.game.index(agent)
    return _build(parse_spec(spec), env, agent)


def make_team(spec: str, env: Any) -> dict[str, Policy]:
    """Build every agent's policy, from one for all or from roles such as `ego_0=tc,oncoming_0=ppo`."""
    return {agent: _build(role, env, agent) for agent, role in parse_team(spec, env.game.agents).items()}


def _build(spec: Spec, env: Any, agent: str) -> Policy:
    policy: Policy
    if spec.source in SOLVERS:
        options: dict[str, Any] = dict(spec.options)
        policy = ra_solvers.MPCPolicy(env, agent, method=spec.source, **options)
    elif spec.source in DRIVERS:
        from ra_envs.drivers import RandomPolicy, ScriptedPolicy

        policy = (RandomPolicy if spec.source == "random" else ScriptedPolicy)(env, agent)
    elif CODE.fullmatch(spec.source):
        policy = _users_policy(spec.source, env, agent)
    else:
        source = spec.source if spec.source in LEARNED else _saved(spec.source)
        from evaluation.learning import load_policy

        policy = load_policy(source, env, agent)
    return ra_solvers.SafetyFilter(policy, env, agent) if spec.filtered else policy


def _saved(source: str) -> Path:
    path = Path(source).expanduser()
    if path.suffix == ".py":
        raise InputError(f"the policy {source!r} names no function; write {source}:FUNCTION")
    if path.exists():
        return path
    if re.search(r"[/\\]", source) or path.suffix in _WEIGHTS:
        raise InputError(f"the policy {source!r} does not exist; expected a trained folder or a zip")
    if "," in source:
        raise InputError(f"unknown policy {source!r}; separate policies with spaces, not commas")
    raise InputError(
        f"{unknown('policy', source, BUILT_IN)}, a trained folder, a Stable-Baselines3 zip or "
        "module:callable, each with or without +filter"
    )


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
    if name != "__main__" and (file := _file_of(module)) and file.suffix == ".py":
        content = file.read_bytes()
        if _IMPORTED.setdefault(name, content) != content:
            _execute(module, file, content)  # `reload` would trust bytecode written in the same second
            _IMPORTED[name] = content
    return module


def _file_of(module: ModuleType) -> Path | None:
    file = Path(getattr(module, "__file__", None) or "")
    return file if file.is_file() else None


def _import(source: str) -> ModuleType:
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


def _users_policy(source: str, env: Any, agent: str) -> Policy:
    target: Any = _import(source)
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
    script = _file_of(module) if module.__name__ == "__main__" else None
    return f"{os.path.relpath(script) if script and script.suffix == '.py' else module.__name__}:{name}"


def describe(error: BaseException) -> str:
    """Put an exception from a user's code on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:300]


def policy_files(spec: Spec) -> list[Path]:
    """List the user's files that decide what a policy does, so that a change in them can be noticed."""
    if spec.source in BUILT_IN:
        return []
    if CODE.fullmatch(spec.source):
        return [file] if (file := _file_of(_import(spec.source))) else []
    from evaluation.learning.policy_file import POLICY_FILE

    path = _saved(spec.source)
    file = path / POLICY_FILE if path.is_dir() else path
    return [file] if file.is_file() else []
