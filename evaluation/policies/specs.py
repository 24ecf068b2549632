"""How policies are written on the command line and in experiment files.

team   = [policy] {"," agent "=" policy}       tc,oncoming_0=scripted
policy = source ["+filter"]                    ppo+filter
source = name [":" option "=" value {"," option "=" value}] | path | module ":" callable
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
from ra_solvers.policies.registry import POLICIES, options_of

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
    valid = options_of(name)
    if FILTER in options and valid:
        raise InputError(f"cannot read the policy {text!r}; write {FILTER} once, at the very end")
    if not valid or not options:
        if "=" in options and not re.search(r"[/\\]", options):
            takers = ", ".join(filter(options_of, POLICIES))
            raise InputError(f"cannot read the policy {text!r}; only these take options: {takers}")
        return Spec(source, filtered=filtered)
    settings = parse_settings(_split_options(options, valid))
    for option, value in settings.items():
        if option not in valid:
            raise unknown(f"option of {name}", option, valid)
        if option == "replan_every" and value == "never":
            settings[option] = None
    return Spec(name, settings, filtered)


def _split_options(text: str, valid: Sequence[str]) -> list[str]:
    """Split at commas, except those within a value that has settings of its own, as `model=wind:x=1,y=0`."""
    words: list[str] = []
    for piece in text.split(","):
        if words and ":" in words[-1] and piece.partition("=")[0].strip() not in valid:
            words[-1] += f",{piece}"
        else:
            words.append(piece)
    return words


def _parse_roles(text: str, agents: Sequence[str]) -> dict[str, Spec]:
    """Split a team at the commas that begin a role; the others are within options or a path."""
    roles: list[list[str]] = []
    for piece in text.split(","):
        name, equals, rest = (part.strip() for part in piece.partition("="))
        last = roles[-1][1] if roles else ""
        continues = (":" in last and options_of(last.partition(":")[0])) or re.search(r"[/\\]", last)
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
    """Give each option to the planners of a team that take it and have not set it themselves."""
    roles = _parse_roles(text, agents)
    given = {
        role: replace(spec, options={**taken, **spec.options})
        for role, spec in roles.items()
        if (taken := {name: value for name, value in options.items() if name in options_of(spec.source)})
    }
    return _format_roles(roles | given) if given else text


def _format_roles(roles: Mapping[str, Spec]) -> str:
    return ",".join(f"{role}={spec}" if role else str(spec) for role, spec in roles.items())


def move_paths(text: str, folder: Path, agents: Sequence[str] | None = None) -> str:
    """Rewrite a team that was written in another folder, so that it names the same files from here."""
    named = re.findall(r"(?:^|,)\s*([^,=:/\\]+?)\s*=", text)
    roles = _parse_roles(text, agents or [name for name in named if name not in options_of(*POLICIES)])
    moved = {role: replace(spec, source=_move(spec.source, folder)) for role, spec in roles.items()}
    return text if moved == roles else _format_roles(moved)


def _move(source: str, folder: Path) -> str:
    code = CODE.fullmatch(source)
    file = code["module"] if code else source
    if source in POLICIES or folder == Path():
        return source
    if code and not file.endswith(".py"):
        return f"{folder / file}.py:{code['name']}" if os.path.isfile(f"{folder / file}.py") else source  # noqa: PTH113
    return str(folder / source) if os.path.exists(folder / file) else source  # noqa: PTH110
