"""Which conditions decide a shelf life, and the decision tree of ICH Q1E."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.cli.main import main
from jaxdeg.data import storage
from tests.support import data_path, quiet


def stored(label, months, slope, **more):
    """Three batches, which start from 101 and have a limit of 90."""
    rng, times = np.random.default_rng(0), [x for x in (0, 1, 3, 6, 9, 12, 18, 24) if x <= months]
    table = pd.DataFrame({"Batch": np.repeat(list("ABC"), len(times)), "Month": times * 3})
    assay = 101 + slope * table["Month"] + rng.normal(0, 0.1, len(table))
    return table.assign(Assay=assay, Condition=label, **more)


def shelf(*parts, **options):
    data = quiet(jaxdeg.read, pd.concat(parts, ignore_index=True))
    return quiet(jaxdeg.shelf_life, data, 90, **options)


@pytest.mark.parametrize(
    ("name", "flags", "life", "allowed"),
    [
        ("tied_conditions", [], 14.26, 36),
        ("tied_conditions", ["--condition", "25c/60rh"], 82.72, 36),
        ("two_packs", ["--stress", "Pack"], 14.26, 36),
        ("two_packs", [], 14.26, 36),
        ("significant_change", [], 54.99, 12),
        ("frozen", [], 54.99, 12),
    ],
)
def test_the_awkward_studies(name, flags, life, allowed, capsys):
    file = data_path(f"awkward/{name}.csv")
    assert main(["shelf-life", str(file), "--lower", "95", "--json", *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (round(found["life"], 2), found["allowed"]) == (life, allowed)
    if not flags:
        own = quiet(jaxdeg.shelf_life, quiet(jaxdeg.read, file), 95)
        assert (own.life, own.allowed) == (found["life"], allowed)


ROOM, COLD = ("25C/60RH", 12, -0.1), ("5 °C", 12, -0.1)


@pytest.mark.parametrize(
    ("parts", "allowed", "section"),
    [
        ([ROOM, ("40C/75RH", 6, -0.5)], 24, "2.4.1.2"),
        ([ROOM, ("40C/75RH", 6, -1)], 12, "2.4.2)"),  # 6% is lost, within the limit
        ([ROOM, ("40C/75RH", 12, -0.6)], 24, "2.4.1.2"),  # 5% is lost only after 6 months
        ([ROOM, ("40C/75RH", 6, -1), ("30C/65RH", 12, -0.3)], 18, "2.4.2.1"),
        ([ROOM, ("40/75", 6, -1), ("30/65", 6, -0.3)], 18, "2.4.2.1"),
        ([ROOM, ("40C/75RH", 6, -1), ("30C/65RH", 12, -0.5)], 12, "2.4.2.2"),
        ([("Long-term", 12, -0.1), ("Accelerated", 6, -1), ("Intermediate", 12, -0.3)], 18, "2.1"),
        ([COLD, ("25C/60RH", 6, -0.3)], 18, "2.5.1.1"),
        ([COLD, ("25C/60RH", 6, -1)], 12, "2.5.1.2"),
        ([("-20 ± 5 °C", 12, -0.1), ("2-8C", 6, -1)], 12, "2.5.2"),
    ],
)
def test_the_decision_tree(parts, allowed, section):
    for order in (parts, parts[::-1]):
        found = shelf(*(stored(*x) for x in order))
        assert found.allowed == allowed and section in found.notes[-1]
        assert found.life == pytest.approx(shelf(stored(*parts[0])).life)


def test_a_long_term_condition_decides_though_it_was_followed_for_less_long():
    damp = stored("30C/75RH", 18, -0.4)
    assert shelf(stored("25C/60RH", 24, -0.1), damp).life == pytest.approx(shelf(damp).life)


def test_every_pack_under_every_condition():
    parts = [
        stored(label, months, slope * factor, Pack=pack)
        for label, months, slope in (ROOM, ("40C/75RH", 6, -0.4))
        for pack, factor in (("blister", 1), ("bottle", 3))
    ]
    found = shelf(*parts)
    assert len(found.table) == 4 and found.allowed == 12
    assert found.life == pytest.approx(shelf(parts[1]).life)


def test_nothing_is_allowed_until_the_unit_of_time_is_given():
    years = stored("25C/60RH", 24, -0.1).eval("Jahre = Month / 12").drop(columns="Month")
    assert shelf(years).allowed == 0 and "time_unit=" in shelf(years).notes[-1]
    assert shelf(years, time_unit="years").allowed == 3


def test_what_is_in_doubt_is_asked():
    with pytest.raises(jaxdeg.DataError, match="the study is at -20 °C"):
        shelf(stored("-20C", 12, -0.1), storage="room")
    with pytest.raises(jaxdeg.DataError, match="no condition 'cellar'"):
        shelf(stored(*ROOM), condition="cellar")
    coded = stored(*ROOM)
    coded.loc[3, "Assay"] = -999
    with pytest.raises(jaxdeg.DataError, match="look like mistakes: -999"):
        shelf(coded)


@pytest.mark.parametrize(
    ("label", "celsius", "humidity"),
    [
        ("25°C ± 2°C/60% RH ± 5% RH", 25, 60),
        ("30C-65RH", 30, 65),
        ("40C_75RH", 40, 75),
        ("40C75RH", 40, 75),
        ("−20 °C", -20, np.nan),
        ("2°C to 8°C", 5, np.nan),
        ("-25 to -15 C", -20, np.nan),
        ("77F", 25, np.nan),
        ("Frozen", -20, np.nan),
        ("100 count", np.nan, np.nan),
        ("Zone II", np.nan, np.nan),
    ],
)
def test_labels(label, celsius, humidity):
    np.testing.assert_allclose(storage.climate("x", label), (celsius, humidity))
