import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdeg


def table(**changes):
    columns = {
        "unit": ["a"] * 3 + ["b"] * 2,
        "time": [0.0, 1, 2, 1, 3],
        "usage": [0.0, 5, 9, 2, 4],
        "value": [0.5, 1, 2, 0.7, 3],
    }
    return pd.DataFrame(columns | changes)


@given(st.permutations(range(5)))
def test_row_order_changes_nothing(order):
    pd.testing.assert_frame_equal(jaxdeg.read(table().iloc[list(order)]).to_frame(), table())


def test_a_file_with_its_own_column_names(tmp_path):
    table().set_axis(["id", "h", "km", "wear"], axis=1).to_csv(tmp_path / "f.csv", index=False)
    data = jaxdeg.read(tmp_path / "f.csv", unit="id", time="h", usage="km", value="wear")
    pd.testing.assert_frame_equal(data.to_frame(), table())


def test_missing_readings_are_counted():
    data = jaxdeg.read(table(value=[0.5, np.nan, 2, 0.7, 3]))
    assert len(data) == 4
    assert "1 missing reading" in data.notes[0]


def test_start_is_added_only_where_time_0_is_absent():
    frame = jaxdeg.read(table(), start=0.1).to_frame()
    assert frame[frame.time == 0].to_numpy().tolist() == [["a", 0, 0, 0.5], ["b", 0, 0, 0.1]]


def test_several_value_columns_become_signals_in_order():
    data = jaxdeg.read(table(other=[1.0, 2, 3, 4, 5]), value=["other", "value"])
    assert data.signals == ("other", "value")
    assert data.per_signal("threshold", {"value": 1, "other": 2}).tolist() == [2, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": [0.0, 1, 2, -1, 3]}, r"Negative time \(-1\) at row 4"),
        ({"usage": [0.0, 5, 4, 2, 4]}, "usage falls from 5 to 4 at row 3.*cumulative sum"),
        ({"value": [0.5, "broken", 2, 1, 3]}, "'broken'.*row 2"),
        ({"value": [0.5, np.inf, 2, 1, 3]}, "row 2"),
        ({"time": [0.0, np.nan, 2, 1, 3]}, "row 2 has no time"),
        ({"value": [np.nan] * 5}, "no readings"),
    ],
)
def test_bad_tables(changes, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.read(table(**changes))


def test_a_misspelt_column_gets_the_nearest_name():
    with pytest.raises(jaxdeg.DataError, match="Did you mean 'value'"):
        jaxdeg.read(table(), value="valeu")


def test_a_dash_under_the_header_is_no_unit_of_time(tmp_path):
    rows = "".join(f"{unit},{t},{t * 1.5 + k}\n" for k, unit in enumerate("AB") for t in range(4))
    (file := tmp_path / "wear.csv").write_text("Unit,Month,Wear\n-,-,mm\n" + rows)
    assert jaxdeg.read(file).names["time_unit"] == "months"
