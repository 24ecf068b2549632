"""Starts files as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from evaluation.experiments import starts_file as starts
from evaluation.experiments.episodes import choose_start
from evaluation.experiments.starts_file import Starts, format_starts, read_starts
from ra_envs import load_scenario, make_game
from ra_solvers import InputError

GAME = make_game("obstacle_field")
CLEAN = "px,py,theta,phi,v,horizon\n-3.5,10.25,1.5,0,6,40\n20,0.5,2.125,0,7.5,60\n"
STATES = [[-3.5, 10.25, 1.5, 0, 6], [20, 0.5, 2.125, 0, 7.5]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    **{code: CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"Départs, côté sud\n{CLEAN}".encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": GERMAN.encode(),
    "excel's hint": f"sep=;\n{GERMAN}".encode(),
    "quoted commas": "".join(f'"{line}"\n' for line in GERMAN.replace(";", '","').split()).encode(),
    "capitals": CLEAN.upper().encode(),
    "padding": CLEAN.replace(",", " , ").encode(),
    "title and gaps": ("My starts,,,,,\n\n" + CLEAN.replace("\n", "\n,,,,,\n\n")).encode(),
    "true minus": CLEAN.replace("-", "\u2212").encode(),
    "numpy": ("# " + CLEAN.replace(",", " ")).encode(),
    "units": CLEAN.replace("px,", "car_0.px (m),").replace(",v,", ",V [m/s],").encode(),
    "row of units": CLEAN.replace("horizon\n", "horizon\n[m],m,rad,rad,m/s,-\n").encode(),
    "markdown": "```\n| {} |\n|---|--:|\n| {} |\n| {} |\n```".format(
        *CLEAN.replace(",", "|").split()
    ).encode(),
    "order and index": b",horizon,v,phi,theta,py,px\n0,40.0,6,0,1.5,10.25,-3.5\n1,60,7.5,0,2.125,.5,2e1",
}
REFUSED = [
    (CLEAN.replace("7.5", "fast"), 'row 3: v is "fast"; expected a number in m/s'),
    (CLEAN.replace("10.25", "nan"), 'row 2: py is "nan"'),
    (CLEAN.replace("10.25", ""), "row 2: py is empty"),
    (CLEAN.replace("-3.5", "#N/A"), 'row 2: px is "#N/A"'),
    (CLEAN.replace("-3.5", "1e9"), "row 2: px"),
    (CLEAN.replace(",40", ",0"), "row 2: horizon"),
    (CLEAN.replace(",40", ",4.5"), "row 2: horizon"),
    (CLEAN.replace(",60", ",2001"), "row 3: horizon"),
    (CLEAN.replace("theta", "heading"), "row 1: no column theta"),
    (CLEAN.replace("horizon", "horizon (s)"), "column 6: horizon is in s"),
    (CLEAN.replace("horizon", "horizn"), "Did you mean 'horizon'"),
    (CLEAN.replace("phi", "px"), "columns 1 and 4 are both px"),
    (CLEAN.replace("7.5", "7,5"), "row 3 has 7 columns, not 6"),
    (GERMAN.replace("7,5", "7.5"), "one decimal mark"),
    ("px;py;theta;phi;v\n1,250;2;1;0;5\n", 'row 2: px is "1,250", where the comma may mark'),
    (CLEAN.split()[0], "has 0 starts"),
    (CLEAN.split("\n", 1)[1], "no header row"),
    ("", "no header row"),
    ("PK\x03\x04", "workbook"),
]


@pytest.mark.parametrize("form", SAME)
def test_every_form_reads_like_the_clean_file(tmp_path, form):
    (tmp_path / "starts.csv").write_bytes(SAME[form])
    read = read_starts(tmp_path / "starts.csv", GAME)
    assert (read.states.tolist(), read.horizons.tolist()) == (STATES, [40, 60])


@pytest.mark.parametrize(("text", "message"), REFUSED)
def test_what_is_wrong_is_named(tmp_path, text, message):
    (tmp_path / "starts.csv").write_text(text)
    with pytest.raises(InputError, match=r"starts\.csv") as error:
        read_starts(tmp_path / "starts.csv", GAME)
    assert message in str(error.value)


@pytest.mark.parametrize("blank", [",", "", ",NA", ", "])
def test_an_empty_horizon_is_the_longest(tmp_path, blank, caplog):
    scenario, path = load_scenario("obstacle_field"), tmp_path / "starts.csv"
    path.write_text(CLEAN.replace(",60", blank).replace(",40", blank))
    assert (read_starts(path, GAME).horizons, caplog.text) == (None, "")
    path.write_text(CLEAN.replace(",60", blank))
    path.write_text(format_starts(read_starts(path, GAME), GAME))
    assert [choose_start(scenario, 0, row, path).horizon for row in (0, 1)] == [40, max(scenario.horizons)]
    assert "without a horizon (1)" in caplog.text


def test_stated_units_are_converted_and_bare_degrees_are_doubted(tmp_path, caplog):
    path = tmp_path / "starts.csv"
    for header in ("px,py,theta (°),phi,v [km/h]", "px,py,theta,phi,v\nm,m,degrees,rad,km/h"):
        path.write_text(f"{header}\n1,2,90,0,36\n", encoding="utf-8")
        assert read_starts(path, GAME).states[0] == pytest.approx([1, 2, np.pi / 2, 0, 10])
    assert not caplog.text
    path.write_text("px,py,theta,phi,v\n1,2,90,0,10\n")
    assert read_starts(path, GAME).states[0, 2] == 90
    assert '"theta (deg)"' in caplog.text


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(starts, "MAX_EPISODES", 1)
    (tmp_path / "starts.csv").write_text(CLEAN)
    with pytest.raises(InputError, match="starts"):
        read_starts(tmp_path / "starts.csv", GAME)


def test_the_stored_copy_reads_back_exactly(tmp_path):
    game, path = make_game("intersection"), tmp_path / "starts.csv"

    @given(arrays(float, (3, game.state_size), elements=st.floats(-1e5, 1e5)))
    def check(states):
        path.write_text(format_starts(Starts(states, None), game))
        read = read_starts(path, game)
        assert read.horizons is None
        np.testing.assert_array_equal(read.states, states)

    check()
