"""How policies are written on the command line and in experiment files.

team   = [policy] {"," agent "=" policy}       tc,oncoming_0=scripted
policy = source ["+filter"]                    ppo+filter
source = solver [":" name "=" value {"," name "=" value}] | name | path | module ":" callable
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from evaluation.words import Value, format_settings, parse_settings
from ra_solvers import InputError
from ra_solvers.checks import unknown

SOLVERS = ("pp", "tc")
DRIVERS = ("random", "scripted")
LEARNED = ("ppo", "sac", "ra-ppo")
BUILT_IN = (*SOLVERS, *LEARNED, *DRIVERS)
SOLVER_OPTIONS = ("preset", "stop", "replan_every", "max_iterations", "time_limit", "clearance")
FILTER = "+filter"
EVERYONE = ""  # the role of a policy that names no agent
CODE = re.compile(r"(?P<module>[\w.]+|.+\.py):(?P<name>[\w.]+)")


@dataclass(frozen=True)
class Spec:
    """One agent's policy, before it is built."""

    source: str
    options: Mapping[str, Value] = field(default_factory=dict)
    filtered: bool = False

    def __str__(self) -> str:
        options = ":" + ",".join(format_settings(self.options)) if self.options else ""
        return self.source + options + (FILTER if self.filtered else "")


def parse_spec(text: str) -> Spec:
    """Read one agent's policy."""
    if not isinstance(text, str) or not text.strip().removesuffix(FILTER):
        raise InputError(f"a policy is {text!r}; expected a name such as tc, ppo or ppo{FILTER}")
    source = text.strip().removesuffix(FILTER)
    filtered = source != text.strip()
    name, _, options = source.partition(":")
    if FILTER in options and name in SOLVERS:
        raise InputError(f"cannot read the policy {text!r}; write {FILTER} once, at the very end")
    if name not in SOLVERS or not options:
        if "=" in options and not re.search(r"[/\\]", options):
            raise InputError(f"cannot read the policy {text!r}; only {' and '.join(SOLVERS)} take options")
        return Spec(source, filtered=filtered)
    settings = parse_settings(options.split(","))
    for option, value in settings.items():
        if option not in SOLVER_OPTIONS:
            raise unknown(f"option of {name}", option, SOLVER_OPTIONS)
        if option == "replan_every" and value == "never":
            settings[option] = None
    return Spec(name, settings, filtered)


def _parse_roles(text: str, agents: Sequence[str]) -> dict[str, Spec]:
    """Split a team at the commas that begin a role; the others are within options or a path."""
    roles: list[list[str]] = []
    for piece in text.split(","):
        name, equals, rest = (part.strip() for part in piece.partition("="))
        last = roles[-1][1] if roles else ""
        continues = last.startswith(tuple(f"{solver}:" for solver in SOLVERS)) or re.search(r"[/\\]", last)
        if equals and name in agents:
            roles.append([name, rest])
        elif equals and re.fullmatch(r"\w+", name) and not continues:
            raise unknown("agent", name, agents)
        elif roles:
            roles[-1][1] += f",{piece}"
        else:
            roles.append([EVERYONE, piece.strip()])
    if len({name for name, _ in roles}) < len(roles):
        raise InputError(f"the policy {text!r} names an agent twice; give each one policy")
    return {name: parse_spec(spec) for name, spec in roles}


def parse_team(text: str, agents: Sequence[str]) -> dict[str, Spec]:
    """Read the policy of every agent."""
    roles = _parse_roles(text, agents)
    missing = [agent for agent in agents if agent not in roles]
    if missing and EVERYONE not in roles:
        raise InputError(
            f"the policy {text!r} leaves out {', '.join(missing)}; "
            f"name every agent, or begin with a policy for the rest, as in tc,{text}"
        )
    return {agent: roles[agent if agent in roles else EVERYONE] for agent in agents}


def with_solver_options(text: str, agents: Sequence[str], options: Mapping[str, Value]) -> str:
    """Give options to each solver of a team that has not set them itself."""
    roles = _parse_roles(text, agents)
    if not options or not any(spec.source in SOLVERS for spec in roles.values()):
        return text
    for role, spec in roles.items():
        if spec.source in SOLVERS:
            roles[role] = replace(spec, options={**options, **spec.options})
    return _format_roles(roles)


def _format_roles(roles: Mapping[str, Spec]) -> str:
    return ",".join(f"{role}={spec}" if role else str(spec) for role, spec in roles.items())


def move_paths(text: str, folder: Path, agents: Sequence[str] | None = None) -> str:
    """Rewrite a team that was written in another folder, so that it names the same files from here."""
    named = re.findall(r"(?:^|,)\s*([^,=:/\\]+?)\s*=", text)
    roles = _parse_roles(text, agents or [name for name in named if name not in SOLVER_OPTIONS])
    moved = {role: replace(spec, source=_move(spec.source, folder)) for role, spec in roles.items()}
    return text if moved == roles else _format_roles(moved)


def _move(source: str, folder: Path) -> str:
    code = CODE.fullmatch(source)
    file = code["module"] if code else source
    if source in BUILT_IN or folder == Path():
        return source
    if code and not file.endswith(".py"):
        return f"{folder / file}.py:{code['name']}" if os.path.isfile(f"{folder / file}.py") else source  # noqa: PTH113
    return str(folder / source) if os.path.exists(folder / file) else source  # noqa: PTH110
