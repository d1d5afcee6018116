"""Roles come from what the numbers do. What is close is asked, all at once."""

import contextlib
import json
import shlex
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxdeg
from jaxdeg.cli.main import main
from tests.data.disguises import disguised, is_right
from tests.data.test_files import read_text
from tests.data.test_screening import rising, table
from tests.support import data_path, quiet, wild_cases


@pytest.fixture
def run(capsys):
    """The JSON of `jaxdeg read`, or its error."""

    def command(file, *flags):
        code = main(["read", str(file), *flags, "--json"])
        out, err = capsys.readouterr()
        assert code in (0, 2)
        return err if code else json.loads(out)

    return command


def pasted(error):
    return [word for word in shlex.split(error.splitlines()[-1])[2:] if word != "--json"]


@pytest.mark.parametrize("files", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_disguised_tables_are_read_rightly_or_refused(run, tmp_path, files):
    rng, outcomes = np.random.default_rng(files), Counter()
    source, out = tmp_path / "in.csv", tmp_path / "out.csv"
    for _ in range(files):
        case = disguised(rng)
        source.write_text(case.text, encoding="utf-8")
        if isinstance(said := run(source, *case.flags, "--out", str(out)), str):
            outcomes["refused"] += 1
            continue
        found = pd.read_csv(out).rename(columns=lambda name: name.partition(" (")[0])
        assert is_right(found, case.truth), case
        named = " ".join([*said["notes"], *map(str, said["roles"].values())])
        assert all(x in named for x in case.spare), (case, named)
        outcomes["right"] += 1
    print(outcomes)
    assert outcomes["right"] > 0.8 * files


@pytest.mark.parametrize("case", wild_cases(), ids=lambda case: case["file"])
def test_published_files_are_read_with_their_arguments_alone(run, case):
    file, flags = data_path(case["file"]), shlex.split(case["args"])
    found = run(file, *flags)
    assert found["units"] == case["units"]
    again = run(file, *shlex.split(found["flags"]))
    for key in ("units", "readings", "roles", "layout", "stresses"):
        assert again[key] == found[key]


@pytest.mark.parametrize(
    ("file", "flags", "expected"),
    [
        ("headers.csv", "--threshold 4", {"units": 3}),
        ("no_unit.csv", "--threshold 70 --at temp_c=25", {"units": 12, "layout": "destructive"}),
        ("no_unit.csv", "--unit none", {"units": 12}),
        ("replicates.csv", "--threshold 95", {"units": 3, "readings": 18}),
        ("padded.csv", "--threshold 1", {"units": 2, "readings": 8}),
        ("headerless.txt", "--threshold 2", {"units": 2, "readings": 6}),
        ("numbered.csv", "--threshold 0.1", {"units": 3, "readings": 18, "time_unit": "days"}),
        ("transposed.csv", "--threshold 50", {"units": 6, "layout": "times_at_levels"}),
        ("two_signals.csv", "", {"units": 3, "signals": ["X", "Y"]}),
        ("at_unused.csv", "--threshold 50 --at grams=5", {"stresses": {"grams": [10, 50]}}),
        ("at_unused.csv", "", {"stresses": {"grams": [10, 50]}}),
    ],
)
def test_awkward_files(run, file, flags, expected):
    found = run(data_path(f"awkward/{file}"), *flags.split())
    assert {key: found[key] for key in expected} == expected


def test_awkward_cells():
    def read(name, **options):
        return jaxdeg.read(data_path(f"awkward/{name}"), **options)

    assert np.unique(read("numbered.csv").time).tolist() == [0, 1, 2, 3, 4, 5]
    assert np.unique(read("compact_dates.csv").time).tolist() == list(range(8))
    assert set(read("merged_last_column.xlsx").conditions["temp_c"]) == {60, 90}
    cracks = read("transposed.csv").only("cycles1")
    assert (cracks.time[1], cracks.value[1], cracks.names["time_unit"]) == (45491, 15, "cycles")
    [alert] = read("floor.csv").alerts
    assert (
        'detection limit. They were taken as exact; if the gauge stops there, give censored="<2.5"'
        in alert
    )
    mended = read("floor.csv", censored="<2.5")
    assert (mended.alerts, (mended.sides == -1).sum()) == ((), 34)


def test_a_named_time_that_is_the_wear_is_questioned(run):
    error = run(data_path("awkward/transposed.csv"), "--threshold", "50", "--time", "crack_mm")
    assert run(*pasted(error))["layout"] == "times_at_levels"
    found = run(data_path("awkward/transposed.csv"), "--value", "crack_mm")
    assert (found["units"], found["roles"]) == (6, {"value": ["crack_mm"]})


def test_everything_is_asked_at_once_in_the_callers_own_terms(run, tmp_path):
    frame = table(rising()).assign(days=lambda x: x["hours"] / 20, temp=np.repeat([330, 370], 44))
    frame.rename(columns={"wear": "left"}).assign(right=rising(1).ravel()).to_csv(
        file := tmp_path / "my file.csv", index=False
    )
    error = run(file, "--at", "temp=300")
    for words in ("3 things", "'hours', 'days'", "'left'", "'right'", "--temperature kelvin"):
        assert words in error
    assert "time=" not in error
    assert run(*pasted(error))["units"] == 8
    with pytest.raises(jaxdeg.DataError) as caught:
        jaxdeg.read(file, unit="unit")
    assert "--" not in str(caught.value).replace(str(file), "")
    assert len(eval(str(caught.value).splitlines()[-1]).units) == 8


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--at temp_k=300", "no stress 'temp_k'"),
        ("--at temp_c=warm,volts=1", "must be one number"),
        ("--at temp_c=40", "lacks volts"),
        ("--at temp_c=40,volts=1 --threshold=-5", "already passed"),
        ("--threshold 1,2", "one finite number for each signal"),
        ("--threshold 9 --intervals profil", "Did you mean 'profile'"),
        ("--threshold 9 --at temp_c=-300,volts=1", "absolute zero"),
        ("--threshold 1.5 --relative --model ig.M3", "does not take relative"),
    ],
)
def test_arguments_are_checked_before_any_fit(tmp_path, capsys, monkeypatch, flags, message):
    monkeypatch.setattr("jaxdeg.analysis.estimation.ready", lambda *_: pytest.fail("a fit began"))
    frame = table(rising()).assign(temp_c=np.repeat([60, 80], 44), volts=np.repeat([1, 2] * 2, 22))
    frame.to_csv(tmp_path / "f.csv", index=False)
    assert main(["fit", str(tmp_path / "f.csv"), *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_read_command_never_imports_jax(tmp_path):
    table(rising()).to_csv(tmp_path / "f.csv", index=False)
    words = ["read", "f.csv", "--threshold", "9", "--out", "o.csv", "--plot", "p.png"]
    code = (
        f"import sys; from jaxdeg.cli.main import main; main({words}); print('jax' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "88 readings, 8 units" in ran.stdout
    assert "--unit unit --time hours --value wear" in ran.stdout
    assert ran.stdout.endswith("False\n")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    again = jaxdeg.read(tmp_path / "o.csv")
    assert (again.names["time_unit"], again.value.tolist()) == ("hours", rising().ravel().tolist())


def test_repeated_assays_and_reused_labels_are_told_apart():
    rng = np.random.default_rng(0)
    paths = np.arange(11) * np.exp(0.4 * rng.normal(size=(8, 1)))
    twice = pd.concat([table(paths[:4] + rng.normal(0, 0.1, (4, 11))) for _ in range(2)])
    for frame in (twice, twice.assign(x=np.repeat(["p", "q"], 44))):
        data = jaxdeg.read(frame)
        assert (len(data.units), len(data), data.repeats().sum()) == (4, 88, 44)
    reused = pd.concat([table(paths[:4]), table(paths[4:])])
    for frame in (reused, reused.assign(x=np.repeat(["p", "q"], 44))):
        with pytest.warns(jaxdeg.DataWarning, match="taken as different units"):
            assert len(jaxdeg.read(frame).units) == 8
    signals = pd.concat([table(paths[:4]).assign(x="p"), table(50 - paths[4:]).assign(x="q")])
    with pytest.raises(jaxdeg.DataError, match='give signal="x"'):
        jaxdeg.read(signals)


@pytest.mark.parametrize(
    ("header", "cells", "unit"),
    [
        ("discharge", ["1C", "2C"], "C-rate"),
        ("resistor", ["60k", "300k"], "thousands"),
        ("oven", ["330K", "350K"], "K"),
        ("fridge", ["2°C", "8°C"], "C"),
        ("x", ["1C", "2C"], None),
        ("temp", [330, 400], None),
    ],
)
def test_a_suffix_is_no_temperature_by_itself(header, cells, unit):
    frame = table(rising()).assign(**{header: np.repeat(cells, 44)})
    if unit is None:
        with pytest.raises(jaxdeg.DataError, match="temperature="):
            jaxdeg.read(frame)
    else:
        assert jaxdeg.read(frame).stress_units == {header: unit}


def test_frames_whose_columns_are_in_the_way():
    frame = table(rising())
    assert len(jaxdeg.read(frame.assign(collect=1, to_pandas=2))) == 88
    wide = pl.from_pandas(frame).with_columns(pl.col("hours").cast(pl.Int128))
    for source in (wide, wide.lazy()):
        pd.testing.assert_frame_equal(jaxdeg.read(source).to_frame(), jaxdeg.read(frame).to_frame())


@pytest.mark.parametrize(
    ("page", "header"),
    [
        ("gb18030", "样品编号,时间,磨损量"),
        ("cp1251", "образец,часы,износ"),
        ("cp932", "試料,時間,摩耗量"),
        ("cp949", "시료,시간,마모량"),
        ("cp1253", "δοκίμιο,ώρες,φθορά"),
        ("cp1252", "unit,hours,wear (µm)"),
        ("utf-8", "№,hours,Ω²✓"),
    ],
)
def test_code_pages(tmp_path, page, header):
    text = table(rising()).to_csv(index=False, header=header.split(","))
    (file := tmp_path / "f.csv").write_bytes(text.encode(page))
    warned = pytest.warns(jaxdeg.DataWarning, match="was read as .* encoding=")
    with contextlib.nullcontext() if page in ("utf-8", "cp1252") else warned:
        guessed = jaxdeg.read(file)
    told = jaxdeg.read(file, encoding=page)
    assert guessed.value.tolist() == told.value.tolist() and header[-2:] in str(told.names)
    assert guessed.names == told.names or page in ("cp949", "cp1253")  # too like their neighbours


@pytest.mark.parametrize("change", ["", "comment", "header", "blank", "quote", "bad"])
def test_the_bulk_of_a_long_file_reads_as_its_top_does(tmp_path, change):
    frame = table(rising(units=60))
    lines = frame.to_csv(index=False).splitlines()
    more = {"comment": "# 1,2,3", "header": lines[0], "blank": ",,", "bad": "U9,5000,oops"}
    lines[500:500] = [more[change]] if change in more else []
    if change == "quote":
        lines[500] = '"{}",{},{}'.format(*lines[500].split(","))
    if change == "bad":
        with pytest.raises(jaxdeg.DataError, match="'oops' in column 'wear' at line 501"):
            read_text(tmp_path, "\n".join(lines))
    else:
        data = quiet(read_text, tmp_path, "\r\n".join(lines))
        pd.testing.assert_frame_equal(data.to_frame(), jaxdeg.read(frame).to_frame())
