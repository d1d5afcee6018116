"""Tables that invite a wrong reading give the right numbers, or a refusal that names the cause."""

import csv
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxdeg
from jaxdeg.data.errors import DataError, DataWarning
from tests.data.test_files import read_text
from tests.support import data_path, quiet

ROWS = [[unit, time, time / 100 + k] for k, unit in enumerate("ab") for time in range(0, 1000, 100)]


def as_text(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


@given(
    remarks=st.lists(st.text('ab ;,|\t"\n', max_size=30), min_size=20, max_size=20),
    column=st.integers(0, 3),
    separator=st.sampled_from(",;\t"),
)
def test_any_properly_quoted_remarks_change_nothing(tmp_path_factory, remarks, column, separator):
    rows = [["unit", "time", "value"], *ROWS]
    rows = [[*x[:column], y, *x[column:]] for x, y in zip(rows, ["note", *remarks], strict=True)]
    data = read_text(tmp_path_factory.getbasetemp(), as_text(rows, separator))
    assert data.to_frame().to_numpy().tolist() == ROWS


@example(marks={19: '"hm'}, column=1)
@given(
    marks=st.dictionaries(st.integers(0, 19), st.sampled_from(['"', '"hm', '3"']), max_size=4),
    column=st.integers(0, 3),
)
def test_stray_quotes_never_lose_a_row(tmp_path_factory, marks, column):
    rows = [["unit", "time", "value"], *ROWS]
    notes = ["note", *(marks.get(k, "ok") for k in range(20))]
    lines = (
        ",".join(map(str, [*x[:column], y, *x[column:]])) for x, y in zip(rows, notes, strict=True)
    )
    try:
        data = read_text(tmp_path_factory.getbasetemp(), "\n".join(lines) + "\n")
    except DataError as error:
        assert any(f"line {k + 2}" in str(error) for k in marks)
    else:
        assert data.to_frame().to_numpy().tolist() == ROWS


def test_a_quoted_cell_may_be_long(tmp_path):
    rows = [["unit", "time", "value", "note"], [*ROWS[0], "seen 1, 2\n" * 12], *ROWS[1:]]
    assert len(read_text(tmp_path, as_text(rows))) == 20


def test_every_line_is_accounted_for(tmp_path):
    data = read_text(tmp_path, "unit,time,value\na,1,1\na,2,\n# paused\na,3,3\nThe end\n")
    for words in ("1 missing reading: line 3", "comments: line 4", "no time or reading: line 6"):
        assert words in " ".join(data.notes)


def test_typed_columns(tmp_path):
    frame = pd.DataFrame(
        {
            "unit": "a",
            "time": pd.array([1, 2, 3], pd.ArrowDtype(pa.int64())).astype(float),
            "value": [Decimal("1.500"), Decimal("2.250"), Decimal("3.000")],
            "note": "0,5",
        }
    )
    frame.to_parquet(tmp_path / "f.parquet")
    for source in (frame, tmp_path / "f.parquet"):
        assert list(jaxdeg.read(source).value) == [1.5, 2.25, 3]
    frame["value"] = np.float32([1, -99.9, 3])
    frame["time"] = pd.array(pd.to_timedelta([12, 24, 48], "h"), pd.ArrowDtype(pa.duration("s")))
    assert list(jaxdeg.read(frame, missing=-99.9).time) == [0.5, 2]


@pytest.mark.parametrize(
    "label", ["Pièce ", "µm ± °C ", "№ ", "Ω²–", "样品", "試料", "Образец ", "✓", "ß", "×", "€ "]
)
def test_utf8_is_never_taken_for_a_code_page(tmp_path, label):
    for rows in (ROWS, ROWS[:2]):
        text = as_text([["unit", "time", "value"], *([label + u, *rest] for u, *rest in rows)])
        assert read_text(tmp_path, text).units[0] == f"{label}a"


def test_a_stray_byte_loses_no_reading(tmp_path):
    text = as_text([["unit", "time", "value"], *ROWS])
    (tmp_path / "f.csv").write_bytes(text.encode().replace(b"a,100", b"a\xff,100"))
    data = quiet(jaxdeg.read, tmp_path / "f.csv")
    assert len(data) == 20 and "nearly the same label" in " ".join(data.alerts)


@pytest.mark.parametrize("name", ["Temp_C", "Limit", "Std", "Upper spec", "Mean", "Goal"])
@pytest.mark.parametrize("layout", ["column_per_unit", "row_per_unit"])
def test_what_is_no_unit_in_a_wide_table(name, layout):
    frame = pd.DataFrame(np.arange(20.0).reshape(4, 5), columns=[f"U{k}" for k in range(5)])
    frame[name] = 10 if name == "Goal" else [23.1, 22.9, 23.3, 23.0]
    frame = frame.rename_axis("time")
    if layout == "row_per_unit":
        frame = frame.rename(columns={"Goal": "Target"}).T.rename_axis("unit")
    with pytest.warns(DataWarning, match="Left out"):
        assert len(jaxdeg.read(frame, layout=layout).units) == 5


@pytest.mark.parametrize(
    ("file", "units", "readings", "levels"),
    [
        ("awkward/wide_with_temperature.csv", 7, 77, 0),
        ("awkward/labels_reused.csv", 8, 80, 2),
        ("awkward/stacked_groups.csv", 6, 24, 2),
        ("as-published/Stress.csv", 18, 203, 3),
    ],
)
def test_shared_files(file, units, readings, levels):
    data = quiet(jaxdeg.read, data_path(file))
    found = sum(len(x) for x in data.stresses.values())
    assert (len(data.units), len(data), found) == (units, readings, levels)


def test_the_shared_stray_quote():
    with pytest.raises(DataError, match="quotation mark at line 83"):
        jaxdeg.read(data_path("awkward/stray_quote.csv"))


def test_labels_reused_or_a_stress_that_cycles():
    time = np.arange(1.0, 13)
    frame = pd.DataFrame({"unit": 1, "time": time, "temp_c": [40, 80] * 6, "value": time})
    assert jaxdeg.read(frame).units == jaxdeg.read(frame.sort_values("temp_c")).units == (1,)
    frame["value"] = time * frame["temp_c"] ** 2
    with pytest.warns(DataWarning, match="taken as different units"):
        assert jaxdeg.read(frame).units == ("40/1", "80/1")
    with pytest.warns(DataWarning, match=r"unit=\['temp_c', 'unit'\]"):
        assert jaxdeg.read(frame, unit="unit").units == (1,)
    data = jaxdeg.read(frame, unit="temp_c,unit", stress="temp_c")
    assert (data.units, list(data.stresses)) == (("40/1", "80/1"), ["temp_c"])


@settings(max_examples=120)
@example(
    steps=[1] * 24,
    layout="row_per_unit",
    stress=("temp_c", "{}"),
    is_reused=True,
    has_header=True,
    has_times=True,
    separator=",",
)
@given(
    steps=st.lists(st.integers(1, 999), min_size=24, max_size=24),
    layout=st.sampled_from(["long", "column_per_unit", "row_per_unit"]),
    stress=st.sampled_from([("temp_c", "{}"), ("Temperature (C)", "{}.0"), ("Oven", "{}C")]),
    is_reused=st.booleans(),
    has_header=st.booleans(),
    has_times=st.booleans(),
    separator=st.sampled_from(",;\t"),
)
def test_stresses_and_bare_tables_read_back(
    tmp_path_factory, steps, layout, stress, is_reused, has_header, has_times, separator
):
    """Two ovens of three units, stacked. With no header, or wide with no times, one oven."""
    is_bare = not has_header or (not has_times and (layout != "long" or is_reused))
    has_times &= has_header or layout != "row_per_unit"
    grid = np.reshape(steps, (2, 3, 4)).cumsum(-1)[: 2 - is_bare] / 4
    times, rows = [0, 50, 100, 150], []
    for oven, values in enumerate(grid):
        shift = 0 if is_reused or layout == "column_per_unit" else 3 * oven
        names = [f"U{k + shift}" for k in range(3)]
        level = [stress[1].format(60 + 30 * oven)] * (not is_bare)
        for i, k in np.ndindex(3, 4):
            time = [times[k]] * has_times
            rows += {
                "long": [[names[i], *time, values[i, k], *level]],
                "column_per_unit": [[*time, *values[:, k], *level]] * (i == 0),
                "row_per_unit": [[names[i], *values[i], *level]] * (k == 0),
            }[layout]
    header = {
        "long": ["unit", *["time"] * has_times, "value"],
        "column_per_unit": [*["time"] * has_times, "U0", "U1", "U2"],
        "row_per_unit": ["unit", *(times if has_times else "abcd")],
    }[layout] + [stress[0]] * (not is_bare)
    options = {} if has_times else {"step": 50}
    options |= {"layout": layout, "header": has_header} if is_bare else {}
    if layout == "long" and not has_header:
        options |= {name: str(k + 1) for k, name in enumerate(header)}
    text = as_text([header] * has_header + rows, separator)
    data = quiet(read_text, tmp_path_factory.getbasetemp(), text, **options)
    assert list(data.value) == list(grid.ravel())
    assert list(data.time) == times * 3 * len(grid)
    assert [list(x) for x in data.conditions.values()] == [[60] * 12 + [90] * 12] * (not is_bare)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("U1,0.1,0.2\nU2,1.1,1.2\nU3,2.1,2.3", {"layout": "row_per_unit"}, "no header.*step="),
        ("U1,0.1,0.2\nU2,1,1.2", {"layout": "row_per_unit", "header": False}, "step="),
        ("unit,time,value\na,1,1\na,2,2", {"step": 1}, "has its own times"),
        ("unit,value\na,1\na,2", {"step": -1}, "step must be above 0"),
        ('unit,lot,time,value\na,x,1,1\n",",2,2\nb,x,1,1', {}, "ditto marks at line 3"),
        ("unit,time,value\na,1,1\n〃,2,2", {}, "line 3 has no unit"),
    ],
)
def test_refusals(tmp_path, text, options, message):
    with pytest.raises(DataError, match=message):
        read_text(tmp_path, text, **options)


def test_every_cell_in_quotes_under_a_header_of_numbers(tmp_path):
    text = '"Time","1","2"\n"0","0.0","0.0"\n"100","1.5","1.25"\n'
    assert list(read_text(tmp_path, text).value) == [0, 1.5, 0, 1.25]
