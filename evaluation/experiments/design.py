"""Expands an experiment into its cells, and checks every one of them before anything is played."""

from __future__ import annotations

import itertools
import logging
import math
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import ra_envs
from evaluation.experiments import defaults
from evaluation.experiments.experiment import Experiment
from evaluation.experiments.sizes import is_size, resized
from evaluation.experiments.starts_file import Starts, format_starts, read_starts
from evaluation.experiments.worker import Job, make_env, team_digest
from evaluation.policies import make_team
from evaluation.policies.specs import move_paths, parse_team, with_solver_options
from evaluation.records.manifest import Cell, Manifest, Settings
from evaluation.records.provenance import CODE_DIGEST, digest, package_versions
from evaluation.records.store import INPUTS
from evaluation.words import Value
from ra_envs.scenarios import warnings_about
from ra_envs.scenarios.commonroad import is_commonroad_text
from ra_solvers import Game, InputError
from ra_solvers.checks import unknown
from ra_solvers.policies.registry import POLICIES, options_of

MAX_POLICIES = 64  # every pair of them is compared
MAX_CELLS = 2000
MAX_TOTAL = 10_000_000  # episodes

_STARTS = f"{INPUTS}/starts.csv"


class Design(NamedTuple):
    """An experiment that is ready to be played."""

    manifest: Manifest
    jobs: list[Job]  # one for each cell
    starts: Starts | None
    inputs: dict[str, str]  # the files that the folder keeps a copy of


def _policies(experiment: Experiment, scenario: ra_envs.Scenario) -> list[str]:
    count = math.prod(map(len, experiment.roles.values())) * max(len(experiment.policies), 1)
    if count > MAX_POLICIES:
        raise InputError(f"the experiment has {count:,} policies; expected at most {MAX_POLICIES}")
    if experiment.roles:
        roles = [[f"{agent}={policy}" for policy in policies] for agent, policies in experiment.roles.items()]
        return list(map(",".join, itertools.product(*filter(None, [experiment.policies]), *roles)))
    return experiment.policies or defaults.policies(experiment, scenario)


def _disturbances(experiment: Experiment, scenario: ra_envs.Scenario) -> list[str]:
    sizes = {name: [value] for name, value in experiment.options.items()} | experiment.sweep
    sizes = {name: values for name, values in sizes.items() if is_size(name)}
    given = experiment.disturbances or defaults.disturbances(experiment, scenario)
    return list(dict.fromkeys(each for one in given for each in resized(one, sizes))) if sizes else given


def _judged(experiment: Experiment, game: Game) -> list[str]:
    if not experiment.judge:
        return [player.name for player in game.players if not player.adversary] or list(game.agents)
    if judged := [agent for agent in game.agents if agent in experiment.judge]:
        return judged
    raise InputError(f"judge names no agent of {game.name}; expected some of {', '.join(game.agents)}")


def _under_test(policy: str, policies: list[str], agents: list[str], judged: list[str]) -> list[str]:
    """Find the judged agents whose time stands for a row, so that background traffic does not dilute it.

    They are those whose policy differs between the rows, and among them those of the policy written first.
    """

    def written_at(agent: str) -> int:
        role = re.search(rf"(^|,)\s*{re.escape(agent)}\s*=", policy)
        return role.start() if role else -1

    team, teams = parse_team(policy, agents), [parse_team(other, agents) for other in policies]
    varied = [agent for agent in judged if any(other[agent] != team[agent] for other in teams)] or judged
    return [agent for agent in varied if team[agent] == team[min(varied, key=written_at)]]


def _has(scenario: ra_envs.Scenario, name: str) -> bool:
    return name in scenario.option_names or ("." in name and not is_size(name))


def _load(experiment: Experiment, source: str) -> ra_envs.Scenario:
    """Load a scenario. A CommonRoad file takes its options at once, since they can add agents."""
    scenario = ra_envs.load_scenario(source)
    options = {name: value for name, value in experiment.options.items() if name in scenario.option_names}
    return ra_envs.load_scenario(scenario, **options) if is_commonroad_text(scenario.text) else scenario


def _cells(experiment: Experiment, number: int, source: str, base: ra_envs.Scenario) -> Iterator[Cell]:
    swept = {
        name: values
        for name, values in experiment.sweep.items()
        if _has(base, name) or name in options_of(*POLICIES)
    }
    suffix = "xml" if is_commonroad_text(base.text) else "toml"
    for values in itertools.product(*swept.values()):
        sweep: dict[str, Value] = dict(zip(swept, values, strict=True))
        given = experiment.options | sweep
        options = {name: value for name, value in given.items() if _has(base, name)}
        solver = {name: value for name, value in given.items() if name in options_of(*POLICIES)}
        scenario = ra_envs.load_scenario(base, **options)
        policies, agents = _policies(experiment, scenario), list(scenario.game.agents)
        judged = _judged(experiment, scenario.game)
        for disturbance, policy in itertools.product(_disturbances(experiment, base), policies):
            yield Cell(
                scenario=base.name,
                disturbance=str(ra_envs.parse_disturbance(disturbance)),
                sweep=sweep,
                policy=policy,
                spec=with_solver_options(policy, agents, solver),
                options=options,
                agents=agents,
                team=judged,
                timed=_under_test(policy, policies, agents, judged),
                episodes=experiment.episodes or defaults.episodes(experiment, base),
                scenario_file=f"{INPUTS}/scenario-{number}.{suffix}",
                starts_file=_STARTS if experiment.starts else None,
                built_in=source in ra_envs.BUILT_IN,
            )


def _read_starts(experiment: Experiment, scenarios: list[ra_envs.Scenario]) -> Starts | None:
    if experiment.starts is None:
        return None
    if len({scenario.game.state_names for scenario in scenarios}) > 1:
        names = ", ".join(scenario.name for scenario in scenarios)
        raise InputError(f"one starts file cannot fit all of {names}; name the scenario that it is for")
    starts = read_starts(Path(experiment.starts).expanduser(), scenarios[0].game)
    if (experiment.episodes or 0) > len(starts.states):
        raise InputError(
            f"episodes is {experiment.episodes}, but {experiment.starts} has {len(starts.states)} starts; "
            "leave it out to play each once"
        )
    if starts.horizons is not None and "horizon" in experiment.options | experiment.sweep:
        raise InputError(f"horizon is set or swept, but {experiment.starts} has a horizon column; keep one")
    return starts


def _list_cells(experiment: Experiment, sources: list[str], scenarios: list[ra_envs.Scenario]) -> list[Cell]:
    names = [scenario.name for scenario in scenarios]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two scenarios are named {twice[0]!r}; list each once, with a name of its own")
    plain = experiment.model_copy(update={"sweep": {}})
    count = sum(len(_policies(experiment, one)) * len(_disturbances(plain, one)) for one in scenarios)
    if (count := count * math.prod(map(len, experiment.sweep.values()))) > MAX_CELLS:
        raise InputError(
            f"the experiment has {count:,} combinations; expected at most {MAX_CELLS:,}. Split it"
        )
    for name in itertools.filterfalse(is_size, experiment.options | experiment.sweep):
        if name not in options_of(*POLICIES) and not any(_has(scenario, name) for scenario in scenarios):
            valid = dict.fromkeys(option for scenario in scenarios for option in scenario.option_names)
            raise unknown("option", name, [*valid, *options_of(*POLICIES)])
    agents = dict.fromkeys(agent for scenario in scenarios for agent in scenario.game.agents)
    for name in (name for name in experiment.judge if name not in agents):
        raise unknown("agent to judge", name, agents)
    cells = [
        cell for each in zip(itertools.count(1), sources, scenarios) for cell in _cells(experiment, *each)
    ]
    for name in (name for name in experiment.options | experiment.sweep if name in options_of(*POLICIES)):
        specs = (spec for cell in cells for spec in parse_team(cell.policy, cell.agents).values())
        if not any(name in options_of(spec.source) and name not in spec.options for spec in specs):
            raise InputError(f"{name} would change nothing: no policy here takes it, or each sets its own")
    return cells


def design(experiment: Experiment) -> Design:
    """Fill in the defaults, and refuse whatever could not be played."""
    sources = experiment.scenarios or list(ra_envs.SCENARIOS)
    scenarios = [_load(experiment, source) for source in sources]
    starts = _read_starts(experiment, scenarios)
    if starts is not None and not experiment.episodes:
        experiment = experiment.model_copy(update={"episodes": len(starts.states)})
    cells = _list_cells(experiment, sources, scenarios)
    for scenario in scenarios if starts is None and not experiment.sweep else ():
        options = next(cell.options for cell in cells if cell.scenario == scenario.name)
        for warning in warnings_about(ra_envs.load_scenario(scenario, **options)):
            logging.getLogger(__name__).warning(warning)
    if (total := sum(cell.episodes for cell in cells)) > MAX_TOTAL:
        raise InputError(f"the experiment has {total:,} episodes; expected at most {MAX_TOTAL:,}")

    texts = {scenario.name: scenario.text for scenario in scenarios}
    inputs = {cell.scenario_file: texts[cell.scenario] for cell in cells}
    digests = {"the code of reach-avoid-games": CODE_DIGEST}
    digests |= {f"the scenario {name}": digest([text.encode()]) for name, text in texts.items()}
    if starts is not None:
        inputs[_STARTS] = format_starts(starts, scenarios[0].game)
        digests["the starts file"] = digest([inputs[_STARTS].encode()])

    jobs, here, run = [], Path.cwd(), uuid.uuid4().hex
    for _, group in itertools.groupby(cells, lambda cell: cell.condition):
        env = None
        for cell in group:
            files = team_digest(cell.spec, cell.agents)
            team = move_paths(cell.spec, here, cell.agents)
            text = texts[cell.scenario]
            jobs.append(Job(text, cell.options, cell.disturbance, team, str(here), CODE_DIGEST, files, run))
            env = env or make_env(jobs[-1])
            make_team(cell.spec, env)
            if files != digest([]):
                digests[f"the policy {cell.policy}"] = files

    settings = Settings(
        scenarios=list(texts),
        policies=experiment.policies,
        roles=experiment.roles,
        disturbances=list(dict.fromkeys(cell.disturbance for cell in cells)),
        sweep={name: values for name, values in experiment.sweep.items() if not is_size(name)},
        options=dict(sorted(experiment.options.items())),
        starts=None if starts is None else _STARTS,
        judge=sorted(set(experiment.judge)),
    )
    manifest = Manifest(
        settings=settings,
        seed=experiment.seed,
        episodes=max(cell.episodes for cell in cells),
        versions=package_versions(),
        digests=digests,
        cells=cells,
    )
    return Design(manifest, jobs, starts, inputs)
