"""A fit acts on plain mistakes and renewals, asks about the rest, and leaves clean data alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdeg
from jaxdeg.data.quality.treatment import rejoined, treated
from tests.data.test_screening import clean, rising, table
from tests.support import quiet


def taken(paths, **options):
    return treated(quiet(jaxdeg.read, table(paths), **options))


@given(st.integers(0, 50), st.sampled_from([1, -1]), st.integers(1, 3), st.sampled_from([0.3, 60]))
def test_readings_after_a_shutdown_go_whichever_way_they_jump(seed, sign, count, level):
    paths = rising(seed, steps=14)
    paths[:, -count:] = np.random.default_rng(seed).normal(level, 0.05, (8, count))
    data = taken(100 + sign * paths)
    assert (len(data), len(data.units)) == (8 * (15 - count), 8)
    assert len(taken(100 + sign * paths, keep_all=True)) == 8 * 15


@given(st.integers(0, 50), st.floats(5, 10), st.integers(1, 3))
def test_a_shutdown_takes_the_readings_of_units_that_had_worn_far_less(seed, worst, count):
    sizes = np.array([[worst], [1.4], [1.2], [0.4]])
    paths = 1 + sizes * np.linspace(0, 1, 200) ** 8
    paths[:, -count:] = 0.05
    data = taken(paths + np.random.default_rng(seed).normal(0, 0.005, paths.shape))
    assert (len(data), len(data.units)) == (4 * (200 - count), 4)


@given(st.integers(0, 50), st.sets(st.integers(0, 7), min_size=1))
def test_renewed_units_are_split_for_the_fit_and_joined_again(seed, units):
    paths, units = rising(seed, steps=14), sorted(units)
    paths[units, 9:] -= paths[units, 8:9]
    read = jaxdeg.read(table(paths).eval("usage = 2 * hours"))
    data = treated(read)
    assert set(data.renewals) == {f"U{x + 1} from 800" for x in units}
    pd.testing.assert_frame_equal(rejoined(data).to_frame(), read.to_frame())


def test_a_code_a_dropout_and_a_renewal_in_one_file():
    paths = rising(steps=14) + 20
    paths[0, 3], paths[1, 5] = -999, 0
    paths[2, 9:] -= paths[2, 8] - 20
    data = taken(paths)
    assert (len(data), list(data.renewals)) == (118, ["U3 from 800"])
    assert data.only("U3 from 800").time.tolist() == [100, 200, 300, 400, 500, 600]


def test_one_units_last_leap_is_a_question():
    paths = rising()
    paths[2, 10] = 90
    with pytest.raises(jaxdeg.DataError, match=r"90 for unit U3 at 1000 hours.*failed there"):
        taken(paths)
    assert [len(taken(paths, **x)) for x in ({"leave_out": "suspects"}, {"keep_all": True})] == [
        87,
        88,
    ]


def test_a_partial_repair_is_a_question():
    paths = rising(steps=24)
    paths[2, 20:] -= paths[2, 19] / 2
    with pytest.raises(jaxdeg.DataError, match="does not start over"):
        taken(paths)
    assert len(taken(paths, renewals="auto").units) == 9


def test_a_runaway_is_wear():
    assert len(taken(rising(steps=6) / 100 + 4.0 ** np.arange(7))) == 56


def test_clean_data_is_hardly_ever_touched():
    rng, touched = np.random.default_rng(7), 0
    for data in (quiet(jaxdeg.read, clean(rng)) for _ in range(150)):
        try:
            touched += (len(own := treated(data)), own.units) != (len(data), data.units)
        except jaxdeg.DataError:
            touched += 1
    assert touched <= 3
