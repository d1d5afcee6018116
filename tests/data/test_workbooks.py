"""A workbook reads as its sheets show it."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import jaxdeg
from tests.support import data_path

HEADER = ["unit", "time", "value"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "b.xlsx"


def write(path, sheets, formats=(), hidden=(), xml=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cell, form in dict(formats).items():
            sheet[cell].number_format = form
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            part = part.replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
            for old, new in xml:
                part = part.replace(old, new)
            archive.writestr(name, part)
    return path


def test_percentages_are_read_as_shown():
    data, clean = (
        jaxdeg.read(data_path(f"awkward/{x}")) for x in ("percent_cells.xlsx", "clean.csv")
    )
    pd.testing.assert_frame_equal(data.to_frame(), clean.to_frame())
    assert "5% is 5" in " ".join(data.notes)


def test_formats(path):
    rows = {"a": [HEADER, ["a", 0, 0], ["a", 1, 0.07], ["a", 2, 0.14]]}
    for form, values in {"0.0%": [0, 7, 14], '0.00"%"': [0, 0.07, 0.14]}.items():
        assert list(jaxdeg.read(write(path, rows, {"C3": form, "C4": form})).value) == values
    with pytest.raises(jaxdeg.DataError, match=r"row 4 of sheet 'a' is not formatted as a perc"):
        jaxdeg.read(write(path, rows, {"C3": "0%"}))
    rows["a"].append(["Total", None, 0.21])
    with pytest.warns(jaxdeg.DataWarning, match="Total"):
        assert len(jaxdeg.read(write(path, rows, {"C3": "0%", "C4": "0%"}))) == 3


def test_durations_are_hours(path):
    rows = [HEADER, *(["a", datetime.timedelta(hours=x), x] for x in (0, 12.5, 2500))]
    data = jaxdeg.read(write(path, {"a": rows}, dict.fromkeys(["B2", "B3", "B4"], "[h]:mm")))
    assert (list(data.time), data.names["time_unit"]) == ([0, 12.5, 2500], "hours")


def test_hidden_sheets_are_left_out_unless_named(path):
    rows = [HEADER[1:], [1, 1], [2, 2]]
    write(path, {"a": rows, "b": rows, "old": rows, "read me": [["Words"]]}, hidden=["old"])
    data = jaxdeg.read(path)
    assert data.units == ("a", "b")
    assert all(x in " ".join(data.notes) for x in ("left out: old", "no table: read me"))
    assert len(jaxdeg.read(path, sheet="old")) == 2


@pytest.mark.parametrize("xml", [[], [(b"<v/>", b"<v>0</v>")]], ids=["nothing", "zero"])
@pytest.mark.parametrize("name", ["value", "gap"])
def test_a_formula_with_no_stored_value_is_refused(path, name, xml):
    rows = [["unit", "time", name], ["a", 1, "=B2*2"], ["a", 2, "=B3*2"]]
    with pytest.raises(jaxdeg.DataError, match="formula at row 2 of sheet 'a' has no stored"):
        jaxdeg.read(write(path, {"a": rows}, xml=xml))


def test_formulas_that_do_no_harm(path):
    rows = {
        "a": [[*HEADER, "twice"], ["a", 1, 1], ["a", 2, "=2"], ["a", 3, "=X"], ["a", 4, 4, "=8"]]
    }
    xml = [
        (b"<f>2</f><v/>", b"<f>2</f><v>2</v>"),
        (b'<c r="C4">', b'<c r="C4" t="str">'),  # a formula that gave an empty text
    ]
    assert list(jaxdeg.read(write(path, rows, xml=xml)).value) == [1, 2, 4]


@pytest.mark.parametrize("index", [["unit", "time"], ["time", "unit"]])
def test_merged_cells(path, index):
    frame = pd.DataFrame({"unit": list("aabb"), "time": [1.0, 2, 1, 2], "value": [1.0, 2, 3, 4]})
    frame.set_index(index).sort_index().to_excel(path)
    pd.testing.assert_frame_equal(jaxdeg.read(path).to_frame(), frame)


def test_sheets_with_no_times(path):
    write(path, {"a": [["Pad a"], ["wear"], [1], [2], [], [4]], "b": [["wear"], [2], [3]]})
    with pytest.raises(jaxdeg.DataError, match="step="):
        jaxdeg.read(path)
    assert list(jaxdeg.read(path, step=50, first_time=50).time) == [50, 100, 200, 50, 100]
