"""Scenario files as people write and save them, the command that prints them, and the examples."""

import codecs
import contextlib
import math
import pickle
import runpy
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ra_envs
from evaluation.cli import main
from ra_envs import load_scenario, make_game, parse_scenario
from ra_solvers import InputError, solve

EXAMPLES = Path(__file__).parents[2] / "examples"
ROADWORKS = (EXAMPLES / "roadworks.toml").read_text(encoding="utf-8")
SMALLEST = """\
horizon = 20
[agents.car_0]
target = { center = [9, 0], radius = 1 }
start = { px = 0, py = 0 }
"""


def contents(scenario):
    arrays = [*scenario.game.tables, *scenario.starts, scenario.nominal_start]
    return (
        [np.asarray(array).tolist() for array in arrays],
        scenario.scenery,
        scenario.disturbance,
        scenario.name,
    )


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "cp1252"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_encodings_and_line_ends_change_nothing(tmp_path, mark, encoding, newline):
    text = ROADWORKS.replace("90 deg", "90°")
    (tmp_path / "a.toml").write_bytes(mark + text.replace("\n", newline).encode(encoding))
    scenario = load_scenario(tmp_path / "a.toml")
    assert (scenario.text, contents(scenario)) == (text, contents(parse_scenario(ROADWORKS)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wheelbase", "wheelbas", "agents.car_0.wheelbas: unknown key 'wheelbas'. Did you mean 'wheelbase'"),
        ("horizon", "horizn", "horizn: unknown key 'horizn'. Did you mean 'horizon'"),
        ("velocity", "velocty", r"obstacles\[1\].velocty: unknown key 'velocty'. Did you mean 'velocity'"),
        ("street = { x", "street = { xx", "roads.street.xx: unknown key 'xx'. Did you mean 'x'"),
        ('"pedestrian"', '"pedestrain"', "agents.pedestrian_0.model: .* Did you mean 'pedestrian'"),
        ('"street"', '"stret"', "agents.car_0.keep_in: .* Did you mean 'street'"),
        ("theta", "teta", "agents.car_0.start: unknown state entry 'teta'. Did you mean 'theta'"),
        ("vx = 2", "ax = 2", "agents.pedestrian_0.limits: unknown control 'ax'"),
        ("wind:", "wnd:", "disturbance: unknown disturbance 'wnd'. Did you mean 'wind'"),
        ("agent=car_0", "agent=car0", "disturbance: unknown agent 'car0'"),
        ("2.7", '"2,7"', "agents.car_0.wheelbase: the value is '2,7'; expected a finite number"),
        ("2.7", "nan", "agents.car_0.wheelbase: the value is nan"),
        ("2.7", "0", "agents.car_0.wheelbase: .* above 0"),
        ("2.7", "2,7", r"not valid TOML.* line \d+.*: wheelbase = 2,7"),
        ("= 80", "= 0", "horizon is 0"),
        ("= 80", "= true", "horizon is True"),
        ("version = 1", "version = 2", "version: found 2, but this release reads version 1"),
        ("v = [5, 8]", "v = [8, 5]", "agents.car_0.start.v: .* the lower first"),
        ("v = [5, 8]", "v = [5, inf]", "agents.car_0.start.v: the value is inf"),
        ("px = [9, 10], ", "", "agents.pedestrian_0.start.px: this is missing"),
        ("target = { y = [52, inf] }", "", "agents.car_0.target: this is missing"),
        ("{ y = [52, inf] }", "{ center = [0, 0] }", "agents.car_0.target.*center and radius for a Disk"),
        ("{ y = [52, inf] }", "[6, 40]", "agents.car_0.target.*found 6; expected a table"),
        ('"street"', '{ union = ["street", "scool"] }', "keep_in: .* Did you mean 'school'"),
        ("{ x = [0, 8] }", "{ points = [[0, 0], [1, 1], [1, 0], [0, 1]] }", "roads.street: .* not simple"),
        ("[52, inf]", "[52, inf], steps = [9, 3]", r"target\[0\].steps: the last step is 3"),
        ('"street"', '["street", "school"]', "agents.car_0.keep_in: found several boxes"),
        ("school", "street", "crosswalks.street: a road has this name too"),
        ("limits =", "wheelbase = 1\nlimits =", "agents.pedestrian_0.wheelbase: only a car has this"),
        ("agents.pedestrian_0", 'agents."a.b"', "an agent is called 'a.b'"),
        (
            "[roads]",
            '[handover]\nbody = "van"\nto = "car_0"\nt_react = 1\n[roads]',
            "handover.body: unknown agent",
        ),
    ],
)
def test_a_mistake_is_reported_by_file_and_key(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(ROADWORKS.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load_scenario(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "horizon: this is missing"),
        (b"{\\rtf1 horizon = 20}", "save it as plain text"),
        (b"#" * 1_000_001, "over 1,000,000 bytes"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (None, "cannot read .*No such file"),
    ],
    ids=["empty", "rich text", "large", "deep", "absent"],
)
def test_a_file_that_cannot_be_read_is_explained(tmp_path, data, message):
    if data is not None:
        (tmp_path / "mine.toml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" ", "\u00a0"),
        (" = ", "\u202f=\u3000"),
        ("\n", "\u200b\n"),
        ("-", "\u2212"),
        ("-", "\u2013"),
        ('"street"', "\u201cstreet\u201d"),
        ('"street"', '"street\u201d'),
        ('"street"', "\u2018street\u2019"),
        ("2.7", "\uff12.\uff17"),
    ],
)
def test_what_a_word_processor_changes_is_undone(tmp_path, old, new):
    assert old in ROADWORKS
    (tmp_path / "a.toml").write_text(ROADWORKS.replace(old, new), encoding="utf-8")
    assert contents(load_scenario(tmp_path / "a.toml")) == contents(parse_scenario(ROADWORKS))


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_strings_and_comments_stay_as_written(tmp_path, quote):
    words = "\u201cA\u201d \u2013 5\u00a0m\u00b2"
    text = f"name = {quote}{words}{quote}  # it's {words}\n{SMALLEST}"
    (tmp_path / "a.toml").write_bytes(text.encode("cp1252"))
    assert (load_scenario(tmp_path / "a.toml").name, load_scenario(tmp_path / "a.toml").text) == (words, text)


@pytest.mark.parametrize(
    ("entry", "warning"),
    [
        ("theta = 90", 'start.theta: 90 is read as radians; for degrees, write "90 deg"'),
        ("theta = { aim = [0, 45] }", '"45 deg"'),
        ("phi = [-5, 0]", '"-5 deg"'),
        ("v = 30", "every start of car_0 fails at step 0 (speed limit"),
        ('theta = ["-360 deg", 6.28], v = [0, 30]', ""),
    ],
)
def test_the_command_warns_of_likely_mistakes(tmp_path, capsys, caplog, entry, warning):
    (tmp_path / "a.toml").write_text(SMALLEST.replace("py = 0", f"py = 0, {entry}"))
    assert main(["scenario", str(tmp_path / "a.toml")]) == 0
    said = capsys.readouterr().err + caplog.text
    assert warning in said
    assert ("warning" in said) == bool(warning)


def keys(node, above=""):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield f"{above}{key}"
        if isinstance(value, dict | list):
            yield from keys(value, f"{above}{key}.")


TEXTS = [ROADWORKS, *(load_scenario(name).text for name in ra_envs.BUILT_IN)]
PLACES = [(text, key) for text in TEXTS for key in keys(tomllib.loads(text)) if "." in key]
WORDS = st.sampled_from(["x", "y", "aim", "name", "center", "radius", "main", "ego_0", "px", "5 deg", ""])
VALUES = st.recursive(
    st.floats() | st.integers() | st.sampled_from([10**400, True, 0, 3]) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=300)
@given(st.sampled_from(PLACES), VALUES)
def test_any_value_at_any_key_gives_a_working_scenario_or_a_clear_error(place, value):
    with contextlib.suppress(InputError):
        env = ra_envs.parallel_env(parse_scenario(place[0], **{place[1]: value}))
        for agent, observation in env.reset(seed=0)[0].items():
            assert observation in env.observation_space(agent)


def test_options_override_the_file_and_travel_with_its_text():
    options = {"t_react": 20, "horizon": 55, "dt": 0.05, "agents.ego_0.limits.a": 2, "roads.main.x.1": 12}
    scenario = load_scenario(load_scenario("defensive_driving", control_limits=False), **options)
    game = scenario.game
    assert (game.handovers[0].step, scenario.horizon, game.dt, game.control_limits) == (20, 55, 0.05, False)
    assert (game.control_scale.tolist(), scenario.scenery.roads[0].x) == ([1, 2, 1, 6], (2, 12))
    assert contents(parse_scenario(scenario.text, **scenario.options)) == contents(scenario)
    assert contents(pickle.loads(pickle.dumps(scenario))) == contents(scenario)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("intersecton", {}, "unknown scenario 'intersecton'. Did you mean 'intersection'"),
        (None, {}, "the scenario is None"),
        ("intersection", {"t_react": 5}, "unknown option 't_react'"),
        ("defensive_driving", {"t_react": -1}, "t_react: the step is -1"),
        ("intersection", {"agents.car0.radius": 1}, "Did you mean 'car_0'"),
        ("obstacle_field", {"obstacles.6.radius": 1}, "obstacles has no '6'"),
    ],
)
def test_a_mistaken_name_or_option_is_explained(name, options, message):
    with pytest.raises(InputError, match=message):
        make_game(name, **options)


def test_the_smallest_file_takes_its_name_and_a_usual_car(tmp_path):
    (tmp_path / "l'été.toml").write_text(SMALLEST)
    scenario = load_scenario(tmp_path / "l'été.toml")
    (car,) = scenario.game.players
    assert (car.model.wheelbase, car.disks, car.radius, car.model.limits) == (4, (0, 2, 4), 1.36, (1, 6))
    assert scenario.game.margins([[0, 0, 0, math.pi / 6, 26]]).failure.tolist() == [[1]]
    assert parse_scenario(scenario.text).name == scenario.name == "l'été"


def test_starts_keep_their_clearance_or_say_that_they_cannot():
    other = "[agents.car_1]\ntarget = { x = [30, 31] }\nstart = { px = [-9, 9], py = 0 }\nstart_clearance = "
    scenario = parse_scenario(SMALLEST + other + "3")
    assert 4.36 <= min(abs(scenario.sample_start(seed)[0][5]) for seed in range(200)) < 4.5
    env = ra_envs.parallel_env(parse_scenario(SMALLEST + other + "8"))
    with pytest.raises(InputError, match=r"agents\.car_1\.start_clearance: none of 100,000 starts"):
        env.reset(seed=0)


def test_the_command_prints_a_file_that_loads_as_the_name_does(tmp_path, capsys):
    for name in ra_envs.BUILT_IN:
        assert main(["scenario", name]) == 0
        (tmp_path / "copy.toml").write_text(capsys.readouterr().out, encoding="utf-8")
        assert contents(load_scenario(tmp_path / "copy.toml")) == contents(load_scenario(name))
    assert main(["scenario"]) == 0
    assert tuple(line.split()[0] for line in capsys.readouterr().out.splitlines()) == ra_envs.BUILT_IN
    assert main(["scenario", "junction"]) == 2
    assert "unknown scenario 'junction'" in capsys.readouterr().err


def test_the_example_file_has_a_moving_obstacle_and_can_be_solved():
    scenario = load_scenario(EXAMPLES / "roadworks.toml")
    parked = np.tile([2, 30, math.pi / 2, 0, 0, 9, 45], (100, 1))
    hit = np.flatnonzero(scenario.game.margins(parked).failure[0] > 0)[0]
    assert hit == math.ceil((70 - 30 - 2.7 - 1) / 0.4)  # the van's gap to the front disk, at 0.4 m a step
    assert solve(scenario.game, scenario.nominal_start, horizon=scenario.horizon).status == "success"


def test_the_example_step_loop_runs(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["step_loop.py"])
    runpy.run_path(str(EXAMPLES / "step_loop.py"), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[:2] for line in lines] == [
        [a, "reached"] for a in ("car_0", "car_1", "pedestrian_0")
    ]
