"""Programs keep working: every released name, argument, flag and seeded episode."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest

from tests.promises import write_fixtures

RELEASE = Path(__file__).with_name("6182b26")
NAMES = json.loads((RELEASE / "names.json").read_text())
EPISODES = dict(np.load(RELEASE / "episodes.npz"))


def assert_accepts(now, released):
    """Every call that the released parameters took must still be taken, with the same meaning."""
    kinds = {name: kind for name, kind, _ in now}
    for position, (name, kind, _) in enumerate(released):
        if kind.startswith("VAR_"):
            assert kind in kinds.values()
        elif kind == "KEYWORD_ONLY":
            assert kinds.get(name) in ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"), name
        else:
            assert now[position][:2] == [name, kind]
    required = [
        {name for name, kind, needed in each if needed and "VAR" not in kind} for each in (now, released)
    ]
    assert required[0] <= required[1]


@pytest.mark.parametrize("name", NAMES)
def test_a_released_name_takes_the_same_calls(name):
    module, attribute = name.split(":")
    value = getattr(importlib.import_module(module), attribute)
    if callable(value):
        assert_accepts(write_fixtures.parameters(value), NAMES[name]["parameters"])
    for member, released in NAMES[name]["members"].items():
        assert hasattr(value, member)
        if released:
            assert_accepts(write_fixtures.parameters(getattr(value, member)), released)


def test_released_flags_remain():
    now = write_fixtures.flags()
    for command, flags in json.loads((RELEASE / "flags.json").read_text()).items():
        assert set(flags) <= set(now[command])


@pytest.mark.parametrize("key", EPISODES)
def test_seeded_episodes_stay_the_same(key):
    name, disturbance, seed = key.split()
    for scenario in [RELEASE / f"{name}.toml", *([] if name == "roadworks" else [name])]:
        played = write_fixtures.episode(scenario, disturbance, int(seed))
        np.testing.assert_allclose(played, EPISODES[key], rtol=1e-6, atol=1e-6)
