"""New readings are put into the fitted ones' units of measure, and aged from their first dates."""

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.data.alignment import aligned
from tests.data.test_screening import rising, table
from tests.support import quiet


def dated():
    frame = table(rising())
    days = frame.pop("hours") / 10 + 3 * frame["unit"].str[1].astype(int)
    return frame.assign(date=pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"))


def test_later_dates_count_from_each_units_first(tmp_path):
    frame = dated()
    is_early = np.tile(np.arange(11) < 7, 8)
    fit = jaxdeg.fit(jaxdeg.read(frame[is_early]), "gamma.M4")
    fit.save(tmp_path / "fit.json")
    later, whole = jaxdeg.read(frame[~is_early]), jaxdeg.read(frame)
    wanted = fit.remaining_life("U3", 30, data=whole)
    for each in (fit, jaxdeg.load(tmp_path / "fit.json")):
        found = each.remaining_life("U3", 30, data=later)
        assert (found.start_time, found.median()) == pytest.approx((100, wanted.median()))


def test_dates_that_cannot_be_placed():
    frame = dated()
    later = jaxdeg.read(frame.groupby("unit").tail(3))
    with pytest.raises(jaxdeg.DataError, match="does not know its first date"):
        aligned(later, jaxdeg.read(table(rising())))
    with pytest.raises(jaxdeg.DataError, match="dates before its first"):
        aligned(jaxdeg.read(frame), later)
    others = jaxdeg.read(frame.assign(date=frame["date"] + pd.Timedelta(days=400)))
    assert aligned(others, jaxdeg.read(frame)).time.min() == 0


def two_signals(form, unit, size=1.0, **options):
    frame = table(rising() + 5).rename(columns={"wear": "a"}).assign(b=2 * rising(1).ravel() + 9)
    frame[["a", "b"]] *= size
    if form == "long":
        frame = frame.melt(["unit", "hours"], var_name="signal", value_name=f"value ({unit})")
        return quiet(jaxdeg.read, frame, **options)
    names = {x: form.format(x, unit) if unit else x for x in "ab"}
    return quiet(jaxdeg.read, frame.rename(columns=names), value=list(names.values()), **options)


@pytest.mark.parametrize("form", ["{} ({})", "{}_{}", "long"])
def test_several_signals_and_an_index_are_converted(form):
    fitted, new = two_signals(form, "mm", failed="last"), two_signals(form, "cm", 0.1)
    found = aligned(new, fitted)
    assert found.signals == fitted.signals and "from cm into mm" in found.notes[-1]
    np.testing.assert_allclose(found.value, fitted.value)
    index = jaxdeg.health_index(fitted)
    np.testing.assert_allclose(index.apply(new).value, index.apply(fitted).value, atol=1e-12)


@pytest.mark.parametrize("size", [0.1, 25.4])
def test_levels_that_disagree_need_a_unit_on_both_sides(size):
    fitted, new = two_signals("{} ({})", "mm", failed="last"), two_signals("", "", size)
    for convert in (lambda x: aligned(x, fitted), jaxdeg.health_index(fitted).apply):
        assert len(convert(two_signals("", "", 1.3)))
        with pytest.raises(jaxdeg.DataError, match="only one of the two files states a unit"):
            convert(new)
    from_zero = jaxdeg.read(table(rising()).rename(columns={"wear": "wear (mm)"}))
    assert len(aligned(jaxdeg.read(table(rising(3)[:, :3])), from_zero)) == 24
    with pytest.raises(jaxdeg.DataError, match="only one"):
        aligned(jaxdeg.read(table(size * rising(3))), from_zero)
