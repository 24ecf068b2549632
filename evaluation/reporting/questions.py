"""Answers three questions apart: what the subroutine gives, what the stopping rule gives, what to deploy.

A pair of planners answers one of the first two only if it differs in that one setting.
"""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from evaluation.policies.specs import Spec, parse_team
from evaluation.records.summary import Summary
from evaluation.words import Value, format_settings, format_value
from ra_solvers import MPCPolicy
from ra_solvers.policies.registry import options_of
from ra_solvers.solving.settings import METHODS, STOPS

SIGNIFICANT = 0.05
QUESTIONS = {
    "subroutine": "What does the TC subroutine give?",
    "stopping_rule": "What does the stopping rule give?",
    "deploy": "Which policy should I deploy?",
}

# The setting that each question varies, with its values from the baseline on.
_VARIED = {"subroutine": ("method", list(METHODS)), "stopping_rule": ("stop", list(STOPS))}
_SIGNATURE = inspect.signature(MPCPolicy).parameters
_DEFAULTS = {name: _SIGNATURE[name].default for name in options_of(*METHODS)} | {"filter": False}


def condition(entry: Summary) -> Summary:
    """Pick out what the results that are compared with each other share."""
    return {name: entry[name] for name in ("scenario", "disturbance", "sweep")}


def team_of(result: Summary) -> dict[str, Spec]:
    """Give each agent's policy in a result."""
    return parse_team(result["spec"], list(result["agents"]))


def others_of(result: Summary) -> dict[str, str]:
    """Give the policy of each agent that is not judged, such as an adversary."""
    return {
        agent: str(spec) for agent, spec in team_of(result).items() if agent not in result["team"]["members"]
    }


def opponents_differ(results: list[Summary]) -> bool:
    """Tell whether policies met different adversaries or traffic, so that their rates do not rank them."""
    return any(others_of(result) != others_of(results[0]) for result in results)


def _settings(spec: Spec) -> dict[str, Value]:
    """List all of a planner's settings, also those that its name only implies."""
    stop = spec.options.get("stop") or METHODS[spec.source]
    return (
        {"method": spec.source, "stop": stop}
        | _DEFAULTS
        | {**spec.options, "stop": stop, "filter": spec.filtered}
    )


def _word(name: str, value: Value) -> str:
    return format_value(value) if value is not None else "never" if name == "replan_every" else "default"


def _differences(first: Summary, second: Summary) -> dict[str, list[str]] | None:
    """Give both values of each setting in which two planners differ, or None if either is no planner."""
    teams, members = (team_of(first), team_of(second)), first["team"]["members"]
    planning = [agent for agent in members if all(team[agent].source in METHODS for team in teams)]
    if not set(planning) & set(first["team"]["timed"]):
        return None
    found: dict[str, list[str]] = {}
    for agent in first["agents"]:
        specs = [team[agent] for team in teams]
        if agent in planning:
            ours, theirs = map(_settings, specs)
            for name in (name for name in ours if ours[name] != theirs[name]):
                values = [_word(name, ours[name]), _word(name, theirs[name])]
                found[name if found.get(name, values) == values else f"{name} of {agent}"] = values
        elif specs[0] != specs[1]:
            found[f"policy of {agent}"] = list(map(str, specs))
    return found


def _contrast(pair: Summary, results: list[Summary], varied: str, order: list[str]) -> Summary:
    """State a pair that differs in one setting as the gain over its baseline."""
    values, test = pair["differs_in"][varied], pair["team"]["safe_after_target"]
    step = 1 if order.index(values[0]) < order.index(values[1]) else -1
    before, after = results[::step]
    spec = next(spec for agent, spec in team_of(after).items() if spec != team_of(before)[agent])
    shared = {
        name: _word(name, value)
        for name, value in _settings(spec).items()
        if name != varied and value != _DEFAULTS.get(name)
    }
    low, high = sorted(-step * test[end] + 0.0 for end in ("low", "high"))
    return condition(pair) | {
        "settings": ", ".join(format_settings(shared)),
        "others": others_of(after),
        "values": values[::step],
        "policies": [before["policy"], after["policy"]],
        "safe_after_target": [each["team"]["safe_after_target"] for each in (before, after)],
        "gain": {"difference": -step * test["difference"] + 0.0, "low": low, "high": high},
        "p_value": test["p_value"],
    }


def _worst_cases(results: list[Summary]) -> list[tuple[Summary, Summary]]:
    """Find each policy's worst adversary, if all met the same several. Give that result too."""
    by_policy: dict[str, list[Summary]] = {}
    for result in (result for result in results if result["episodes"]):
        own = {agent: str(team_of(result)[agent]) for agent in result["team"]["members"]}
        name = ",".join(set(own.values()) if len(set(own.values())) == 1 else format_settings(own))
        by_policy.setdefault(name, []).append(result)
    met = {frozenset(str(others_of(result)) for result in group) for group in by_policy.values()}
    if len(met) != 1 or len(met.pop()) < 2:
        return []
    cases = []
    for name, group in by_policy.items():
        case = condition(group[0]) | {"policy": name, "adversaries": len(group)}
        worst = min(group, key=lambda result: result["team"]["safe_after_target"]["rate"])
        case |= {"adversary": _adversary(worst), "safe_after_target": worst["team"]["safe_after_target"]}
        own_worst = min(group, key=lambda result: (result["team"]["own_safety"] or {}).get("rate", 0.0))
        case |= {"own_safety_adversary": _adversary(own_worst), "own_safety": own_worst["team"]["own_safety"]}
        cases.append((case, worst))
    return cases


def _adversary(result: Summary) -> str:
    others = others_of(result)
    return ",".join(others.values() if len(others) == 1 else format_settings(others))


def _safest(results: list[Summary], pairs: list[Summary], names: Mapping[str, str]) -> Iterator[Summary]:
    """Name the policy that was safe most often, the quickest of equals, and those not told apart from it."""

    def rank(result: Summary) -> tuple[float, float]:
        team = result["team"]
        return -team["safe_after_target"]["rate"], (team["decision_time_ms"] or {}).get("median", 0.0)

    played = sorted((result for result in results if result["episodes"]), key=rank)
    if len(played) < 2 or not played[0]["team"]["safe_after_target"]["hits"]:
        return
    best = played[0]
    beaten = [
        {pair["first"], pair["second"]}
        for pair in pairs
        if pair["team"]["safe_after_target"]["p_value"] < SIGNIFICANT
    ]
    yield condition(best) | {
        "policy": names[best["policy"]],
        "others": {} if opponents_differ(played) else others_of(best),
        "safe_after_target": best["team"]["safe_after_target"],
        "decision_time_ms": best["team"]["decision_time_ms"],
        "equals": [names[other["policy"]] for other in played[1:] if rank(other)[0] == rank(best)[0]],
        "not_told_apart_from": [
            names[other["policy"]] for other in played[1:] if {best["policy"], other["policy"]} not in beaten
        ],
    }


def answer(summary: Summary) -> None:
    """Add `differs_in` to each comparison of a summary, and `answers` and `worst_case` to the whole."""
    answers: dict[str, list[Any]] = {question: [] for question in QUESTIONS}
    summary |= {"answers": answers, "worst_case": []}
    pairs_by_condition = {
        str(key): list(pairs) for key, pairs in itertools.groupby(summary["comparisons"], condition)
    }
    for key, group in itertools.groupby(summary["results"], condition):
        results, pairs = {result["policy"]: result for result in group}, pairs_by_condition.get(str(key), [])
        for pair in pairs:
            both = [results[pair["first"]], results[pair["second"]]]
            pair["differs_in"] = _differences(*both)
            for question, (varied, order) in _VARIED.items():
                if list(pair["differs_in"] or ()) == [varied]:
                    answers[question].append(_contrast(pair, both, varied, order))
        if cases := _worst_cases(list(results.values())):
            summary["worst_case"] += [case for case, _ in cases]
            names = {worst["policy"]: case["policy"] for case, worst in cases}
        else:
            names = {} if opponents_differ(list(results.values())) else {name: name for name in results}
        for found in _safest([results[name] for name in names], pairs, names):
            answers["deploy"].append(found | {"in_worst_case": bool(cases)})


def confounds(summary: Summary) -> Iterator[str]:
    """Say, for each scenario, in what its PP and TC planners differ besides the method."""
    sentences: dict[str, list[str]] = {}
    for scenario, group in itertools.groupby(summary["comparisons"], lambda pair: pair["scenario"]):
        pairs = [
            pair
            for pair in group
            if len(pair["differs_in"] or ()) > 1
            and any(name.startswith("method") for name in pair["differs_in"])
        ]
        found: dict[str, dict[str, None]] = {}
        for name, values in (item for pair in pairs for item in pair["differs_in"].items()):
            found.setdefault(name, {}).update(dict.fromkeys(values))
        if pairs:
            names = {f"{pair['first']} and {pair['second']}" for pair in pairs}
            what = ", ".join(f"{name} ({' or '.join(found[name])})" for name in found if name != "method")
            who = names.pop() if len(names) == 1 else "some planners"
            sentences.setdefault(f"{who} differ not only in the method but in {what}.", []).append(scenario)
    for sentence, scenarios in sentences.items():
        yield f"In {' and '.join(scenarios)}, {sentence}"
    if any("stop (" in sentence for sentence in sentences):
        yield "By default pp stops iterating once its plan reaches the target, and tc once it is also safe."
