"""Suspect readings are named, nothing goes unless asked, and clean data raises few alarms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdeg
from jaxdeg.data import display
from jaxdeg.data.quality import mending
from jaxdeg.data.quality.screening import screen
from tests.support import data_path, quiet


def table(paths, times=None):
    units, count = paths.shape
    times = 100.0 * np.arange(count) if times is None else times
    labels = np.repeat([f"U{i + 1}" for i in range(units)], count)
    times = np.broadcast_to(times, paths.shape).ravel()
    return pd.DataFrame({"unit": labels, "hours": times, "wear": paths.ravel()})


def rising(seed=0, units=8, steps=10):
    found = np.random.default_rng(seed).gamma(6.0, 1 / 6, (units, steps))
    return np.cumulative_sum(found, axis=1, include_initial=True)


def clean(rng):
    """One of many kinds of honest test: its size, schedule, process, clock and gauge are drawn."""
    units, steps = rng.choice([3, 6, 12, 30]), rng.choice([5, 10, 20, 40])
    gaps = rng.gamma(2.0, 0.5, (units, steps)) if rng.random() < 0.3 else np.ones((units, steps))
    times = np.cumulative_sum(gaps, axis=1, include_initial=True)
    clock = np.diff(steps * (times / steps) ** rng.choice([0.4, 1.0, 2.0]))
    rate, shape = (
        np.exp(rng.choice([0, 0.2, 0.8]) * rng.normal(size=(units, 1))),
        rng.choice([0.3, 3, 30]),
    )
    draws = [
        rng.gamma(shape * clock) * rate / shape,
        rng.wald(clock * rate, shape * clock**2),
        clock * rate + rng.normal(size=clock.shape) * np.sqrt(clock / shape),
    ]
    paths = np.cumulative_sum(draws[rng.integers(3)], axis=1, include_initial=True)
    paths += rng.choice([0, 0, 0.3, 2]) * rng.normal(size=paths.shape)
    paths += rng.choice([0, 0, 3]) * rng.normal(size=(units, 1))
    width = rng.choice([1e-6, 1e-6, 1.0])
    paths = np.round(paths / width) * width
    frame = table(100 - paths if rng.random() < 0.3 else paths, times)
    return frame.assign(supplier=np.repeat(rng.choice(list("ABC"), units), steps + 1))


@pytest.mark.parametrize("files", [100, pytest.param(1000, marks=pytest.mark.slow)])
def test_clean_data_raises_few_false_alarms(files):
    rng = np.random.default_rng(files)
    alarms = sum(bool(quiet(jaxdeg.read, clean(rng)).alerts) for _ in range(files))
    assert alarms < 0.02 * files + 3 * (files < 1000)  # the small run allows for its own scatter


@given(st.integers(0, 7), st.integers(4, 10), st.sampled_from([10, 100, 0.01, -1]), st.booleans())
def test_a_slipped_decimal_or_sign_is_found_anywhere(unit, at, factor, falls):
    paths = 30 - rising(unit) if falls else rising(unit) + 5
    paths[unit, at] *= factor
    data = jaxdeg.read(table(paths))
    assert screen(data).suspects.tolist() == [11 * unit + at]
    assert f"unit U{unit + 1} at {100 * at} hours" in data.alerts[0]
    assert data.directions()[0] == (-1 if falls else 1)
    assert len(data) == 88


@pytest.mark.parametrize(
    ("where", "value", "kind"),
    [
        ((2, slice(4, 7)), 0.0, "dropouts"),
        ((2, 10), 0.0, "dropouts"),
        ((2, 0), 0.0, "dropouts"),
        ((2, 0), 200.0, "wild"),
        ((2, slice(4, 6)), 70.0, "wild"),
        ((2, slice(8, 11)), 9999.0, "codes"),
        ((2, slice(None)), 20.0, "stuck"),
    ],
)
def test_each_kind(where, value, kind):
    paths = 20 - rising() / 3
    paths[where] = value
    found = screen(quiet(jaxdeg.read, table(paths)))
    rows = np.ravel(np.arange(88).reshape(8, 11)[where]).tolist()
    assert getattr(found, kind).tolist() == found.suspects.tolist() == rows
    assert not len(found.renewed)


def test_leaving_out():
    paths = rising()
    paths[2, 8] *= 10
    frame = table(paths)
    for asked in ("suspects", "U3@800", [("U3", 800)]):
        data = jaxdeg.read(frame, leave_out=asked)
        assert (len(data), data.alerts) == (87, ())
        assert "unit U3 at 800 hours" in data.notes[-1]
    assert jaxdeg.read(frame, leave_out=["U3", "U5"]).units == ("U1", "U2", "U4", "U6", "U7", "U8")
    for asked, message in [
        ("U33", "no unit 'U33'"),
        ("U3@850", "Its times are 0, 100"),
        ("U3@x", "U3@800"),
    ]:
        with pytest.raises(jaxdeg.DataError, match=message):
            jaxdeg.read(frame, leave_out=asked)
    with pytest.raises(jaxdeg.DataError, match="no readings"):
        jaxdeg.read(frame, leave_out=list(frame["unit"].unique()))


def test_a_renewal_begins_a_path_with_its_own_age_use_and_history():
    paths = rising()
    paths[2, 7:] -= paths[2, 6]
    frame = table(paths).eval("usage = 2 * hours")
    history = pd.DataFrame({"time": [300, 800, 1000], "temp_c": [40, 60, 80]})
    assert "after unit U3 at 600 hours" in jaxdeg.read(frame).alerts[0]
    for asked in ("auto", "U3@700"):
        data = jaxdeg.read(frame, renewals=asked, history=history)
        new, record = data.only("U3 from 600"), data.history["temp_c"]
        assert (len(data), data.alerts) == (88, ())
        assert new.time.tolist() == [100, 200, 300, 400] == (new.usages["usage"] / 2).tolist()
        assert record.time[record.owner == "U3 from 600"].tolist() == [200, 400]
        assert record.value[record.owner == "U3"].tolist() == [40, 60, 80]
    alone = jaxdeg.read(frame.query("unit == 'U3' and hours > 300"))
    assert mending.since_renewal(alone, "U3", jaxdeg.read(table(rising())))[2] == 600


@pytest.mark.parametrize("labels", [np.repeat(["Acme", "Zenith"], 4), np.arange(8) * 0.5])
def test_a_column_that_explains_the_rates_is_named(labels):
    frame = table(rising(steps=30) * np.exp(np.unique(labels, return_inverse=True)[1])[:, None])
    frame = frame.assign(source=np.repeat(labels, 31), shift=np.tile(np.repeat(["a", "b"], 31), 4))
    frame.loc[1, "source"] = frame["source"].iloc[-1]  # one slip does not hide it
    [alert] = jaxdeg.read(frame).alerts
    assert "'source' was not used" in alert
    assert not jaxdeg.read(frame, stress=["source"]).alerts


@pytest.mark.parametrize(("size", "unit"), [(1, "seconds"), (1000, "milliseconds")])
def test_timestamps_count_from_each_units_first(size, unit):
    stamps = size * (1.7e9 + 5e4 * np.arange(8)[:, None] + 3600 * np.arange(11))
    with pytest.warns(jaxdeg.DataWarning, match="look like timestamps"):
        data = jaxdeg.read(table(rising(), stamps).rename(columns={"hours": "time"}))
    assert (data.time.max(), data.when(5)) == (36_000 * size, f"5 {unit}")
    assert jaxdeg.read(table(rising(), stamps).rename(columns={"hours": "cycles"})).time.min() > 1e9


@pytest.mark.parametrize(
    ("header", "words"),
    [("hours", "5 hours"), ("Time (h)", "5 h"), ("time_day", "5 days"), ("age", "time 5")],
)
def test_the_files_own_words(header, words):
    data = jaxdeg.read(table(rising()).rename(columns={"hours": header}))
    assert (data.when(5), data.called("time"), data.called("value")) == (words, header, "wear")


@pytest.mark.parametrize(
    ("interval", "shown"),
    [
        ((3860.03, 2785.4, 4368.5), ["3,900", "2,800", "4,400"]),
        ((918.2, 821.0, 1043.0), ["920", "820", "1,040"]),
        ((0.123456, 0.12301, 0.12399), ["0.1235", "0.1230", "0.1240"]),
        ((5432.0, 40.2, np.inf), ["5,400", "40", "never"]),
        ((5432.0, np.nan, np.nan), ["5,430", "unknown", "unknown"]),
    ],
)
def test_digits_follow_the_interval(interval, shown):
    assert [display.figure(*x) for x in display.each_digits(*interval)] == shown


@pytest.mark.parametrize(
    "file", ["laser.csv", "crack.csv", "coating.csv", "irled.csv", "accelerated/device_b.csv"]
)
def test_the_published_data_is_clean(file):
    assert not jaxdeg.read(data_path(file)).alerts


def test_a_drop_at_the_last_reading_is_a_renewal_only_if_named():
    paths = rising()
    paths[2, 10] = 1.0
    assert 'renewals="U3@1000"' in jaxdeg.read(table(paths)).alerts[0]
    data = jaxdeg.read(table(paths), renewals="U3@1000")
    assert (data.only("U3 from 900").time.tolist(), data.alerts) == ([100], ())
