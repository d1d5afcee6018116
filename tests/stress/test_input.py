"""Reading stresses, and refusing those that cannot be used."""

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.choice import candidates
from jaxdeg.contract.preparing import prepared
from jaxdeg.stress.profiles import profiles_of
from tests.support import example, heated

PLAIN = {"unit": [1] * 4 + [2] * 4, "time": [0, 1, 2, 3] * 2, "value": [0, 1, 2.2, 3, 0, 2, 4.5, 6]}


def table(**columns):
    return pd.DataFrame(PLAIN | {name: np.repeat(x, 8 // len(x)) for name, x in columns.items()})


def settled(data):
    [law] = candidates.suitable(data)[0][0].meet(data)[0].scheme.laws
    return law.form, law.unit


@pytest.mark.parametrize(
    ("header", "cells", "levels", "law"),
    [
        ("Temperature", [60, 80], [60, 80], ("arrhenius", "C")),
        ("Oven temp (°F)", [140, 180], [140, 180], ("arrhenius", "F")),
        ("temp_K", [330, 350], [330, 350], ("arrhenius", "K")),
        ("group", ["65C", "85 °C"], [65, 85], ("arrhenius", "C")),
        ("RH (%)", [50, 85], [50, 85], ("humidity", "%")),
        ("humidity", [0.5, 0.85], [0.5, 0.85], ("humidity", "1")),
        ("rh_pct", [0, 50], [0, 50], ("exponential", "%")),
        ("drive", ["350mA", "700 mA"], [350, 700], ("power", "mA")),
        ("Load [kN]", [0, 2], [0, 2], ("exponential", "")),
    ],
)
def test_stresses_and_their_laws_are_guessed(tmp_path, header, cells, levels, law):
    table(**{header: cells}).to_csv(tmp_path / "f.csv", index=False)
    data = jaxdeg.read(tmp_path / "f.csv")
    assert {name: x.tolist() for name, x in data.stresses.items()} == {header: levels}
    assert settled(data) == law


def test_what_is_no_stress():
    constant = jaxdeg.read(table(temp_c=[60]))
    assert not constant.stresses
    assert "never varying: temp_c" in constant.notes[-1]
    assert not jaxdeg.read(table(temp_c=[60, 80]), stress=[]).conditions
    assert not jaxdeg.read(table(current=np.arange(8.0), maker=["a", "b"])).conditions
    laser = jaxdeg.read(table().rename(columns={"value": "current"}))
    assert laser.value.tolist() == PLAIN["value"]


def test_an_option_gives_the_scale_of_temperature():
    assert settled(jaxdeg.read(table(temp=[330, 350]), temperature="kelvin")) == ("arrhenius", "K")


def test_a_level_written_once_for_each_unit_fills_its_rows():
    data = jaxdeg.read(table(temp_c=[60, None, None, None, 80, None, None, None]))
    assert data.conditions["temp_c"].tolist() == [60] * 4 + [80] * 4


def test_a_change_of_stress_outlives_its_reading():
    frame = table(temp_c=[60, 60, 90, 60, 80, 80, 80, 80])
    thinned = jaxdeg.read(frame).thinned(np.array([0, 1, 3, 4, 5, 6, 7]))
    frame.loc[2, "value"] = np.nan
    for data in (jaxdeg.read(frame), thinned):
        profile = profiles_of(data, ["temp_c"]).each[0]
        assert (profile.changes.tolist(), profile.values["temp_c"].tolist()) == (
            [1, 2],
            [60, 90, 60],
        )


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"temp_c": [60]}, {}, r"one level only \(60\)"),
        ({"temp_c": [60, np.nan]}, {}, "missing for unit 2 at time 1"),
        ({"temp_c": [60, 60, np.nan, 70] * 2}, {}, "missing for unit 1 at time 2"),
        ({"temp_c": [60, -280]}, {}, "unit 2.*absolute zero"),
        ({"temp_c": ["a", "b"]}, {}, "holds labels"),
        ({"volts": [1, 2]}, {}, "needs the stress 'temp_c'"),
        ({"volts": [0, 2]}, {"stress": {"volts": "power"}}, "unit 1.*above 0"),
        ({"rh": [50, 100]}, {"stress": {"rh": "humidity"}}, "between 0 and 100"),
        (
            {"temp_c": [60, 80], "volts": [1, 2]},
            {"stress": ["temp_c", "volts"]},
            "volts is confounded with temp_c",
        ),
        ({"temp_c": [60, 70, 80, 90]}, {"stress_on": "rate"}, "unit 1 changes at 1"),
        ({"temp_c": [60, 80]}, {"stress": {"temp_c": "arhenius"}}, "Did you mean 'arrhenius'"),
        ({"temp_c": [60, 80]}, {"stress_on": "usage"}, "Unknown stress_on"),
        ({"temp_c": [60, 80]}, {"reference": {"volts": 1}}, "reference names no stress"),
        ({"maker": ["a", "b"]}, {"stress": "maker", "reference": {"maker": "c"}}, "no level 'c'"),
    ],
)
def test_refusals(columns, options, message):
    data = jaxdeg.read(table(**columns), stress=list(columns))
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.fit(data, jaxdeg.model("ig.M4", **{"stress": {"temp_c": "arrhenius"}} | options))


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ({"unit": [1], "time": [3], "temp_c": [60]}, "no rows for the reading of unit 2"),
        ({"time": [1, 2], "temp_c": [60, 70]}, "ends at time 2"),
        ({"time": [3, 3], "temp_c": [60, 70]}, "time 3 twice"),
        ({"time": [3], "wind": [60]}, "no column for a known stress"),
        ({"date": ["2024-01-01"], "temp_c": [60]}, "has dates"),
    ],
)
def test_a_history_that_will_not_do(history, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        prepared(heated("ig.M4"), jaxdeg.read(PLAIN, history=history))


def test_a_model_without_stress_fits_as_it_did_and_says_that_it_pools():
    data = example(heated("ig.M3"))
    with pytest.warns(jaxdeg.DataWarning, match="several levels of temp_c, which ig.M3 pools"):
        pooled = jaxdeg.fit(data, "ig.M3")
    assert pooled.params == jaxdeg.fit(jaxdeg.read(data.to_frame(), stress=[]), "ig.M3").params
    with pytest.raises(jaxdeg.DataError, match="needs a model with stress"):
        pooled.lifetime(30, at={"temp_c": 40})
