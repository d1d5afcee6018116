import csv
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdeg
from jaxdeg.data import limits
from jaxdeg.data.writing import to_csv
from tests.support import data_path, quiet

UNITS, TIMES = ["Pièce 1", "Pièce 2", "Pièce 3"], [0, 250, 1500, 12000]
PUBLISHED = {
    "IRLED.csv": ({"time": "Current_T", "value": "Current_Y"}, 7, 2, 154, "wiener.M2"),
    "gaalaser_SMRD.txt": ({}, 15, 1, 255, "ig.M3"),
    "PMB_data.csv": ({}, 9, 2, 540, "wiener.M1"),
    "heavy_device_ITR.txt": ({}, 3, 2, 62, "wiener.M2"),
    "wheel_Tech.txt": ({}, 14, 1, 157, "ig.M3"),
    "aluminumalloy_PEM.txt": ({}, 30, 1, 210, "ig.M3"),
    "OLEDdata.csv": ({}, 6, 1, 114, "ig.M3"),
}


def read_text(tmp_path, text, **options):
    (tmp_path / "f.csv").write_text(text, encoding="utf-8")
    return jaxdeg.read(tmp_path / "f.csv", **options)


@settings(max_examples=250)
@given(
    values=st.lists(st.integers(-(10**8), 10**8).map(lambda x: x / 100), min_size=12, max_size=12),
    layout=st.sampled_from(["long", "column_per_unit", "row_per_unit"]),
    form=st.sampled_from([",", ";", "\t", " ", "xlsx"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    marks=st.sampled_from(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]
    ),
    header=st.sampled_from(
        [
            ("unit", "time", "value"),
            ("UNIT", " Time (h)", "Value [mm]"),
            ("Specimen", "Hours", "Wear"),
        ]
    ),
    missing=st.sampled_from(["NA", "n/a", "#N/A", "-", "NaN", ""]),
    title=st.booleans(),
    gaps=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_mix_of_forms_reads_back(
    tmp_path_factory, values, layout, form, encoding, marks, header, missing, title, gaps, newline
):
    def written(x, places=2):
        if np.isnan(x):
            return missing
        return (
            x
            if form == "xlsx"
            else f"{x:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1]})
        )

    grid = np.reshape(values, (3, 4))
    grid[1, 2] = np.nan
    times = [written(t, 0) for t in TIMES]
    rows = {
        "long": [
            header,
            *(
                [u, t, written(grid[i, k])]
                for k, t in enumerate(times)
                for i, u in enumerate(UNITS)
            ),
        ],
        "column_per_unit": [
            [header[1], *UNITS],
            *([t, *map(written, grid[:, k])] for k, t in enumerate(times)),
        ],
        "row_per_unit": [
            [header[0], *times],
            *([u, *map(written, grid[i])] for i, u in enumerate(UNITS)),
        ],
    }[layout]
    if gaps:
        rows = [*rows[:2], [], *rows[2:], []]
        rows = rows if form == " " else [["", *row, ""] for row in rows]
    rows = [["Wear test, spring"], [], *rows] if title else rows
    path = tmp_path_factory.getbasetemp() / ("table.xlsx" if form == "xlsx" else "table.txt")
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if form == " " else csv.QUOTE_MINIMAL
        csv.writer(text, delimiter=form, lineterminator=newline, quoting=quoting).writerows(rows)
        path.write_bytes(text.getvalue().encode(encoding))
    expected = pd.DataFrame(
        {"unit": np.repeat(UNITS, 4), "time": np.tile(TIMES, 3) * 1.0, "value": grid.ravel()}
    ).dropna()
    pd.testing.assert_frame_equal(
        jaxdeg.read(path).to_frame(), expected.reset_index(drop=True), check_exact=True
    )


def test_frames_parquet_and_sheets(tmp_path):
    frame = pd.DataFrame({"unit": ["a", "a", "b"], "time": [0.0, 1, 2], "value": [0.1, 0.2, 0.4]})
    frame.to_parquet(tmp_path / "f.parquet")
    with pd.ExcelWriter(tmp_path / "units.xlsx") as book:
        for unit, rows in frame.groupby("unit"):
            rows.drop(columns="unit").to_excel(book, sheet_name=unit, index=False)
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        frame.head(2).to_excel(book, sheet_name="old", index=False)
        frame.to_excel(book, sheet_name="new")
    sources = [
        tmp_path / "f.parquet",
        tmp_path / "units.xlsx",
        pl.from_pandas(frame),
        frame.set_index("unit"),
    ]
    for data in (*map(jaxdeg.read, sources), jaxdeg.read(tmp_path / "two.xlsx", sheet="new")):
        pd.testing.assert_frame_equal(data.to_frame(), frame)
    with pytest.raises(jaxdeg.DataError, match=r"\(old, new\) with sheet="):
        jaxdeg.read(tmp_path / "two.xlsx")


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        (("2024-03-04", "2024-04-03"), {}),
        (("14/03/2024", "13/04/2024"), {}),
        (("3/14/24", "4/13/24"), {}),
        (("04.03.2024", "03.04.2024"), {}),
        (("04/03/2024", "03/04/2024"), {"dayfirst": True}),
        (("4 Mar 2024", "3 Apr 2024"), {}),
        (("45355", "45385"), {}),
        (("20240304", "20240403"), {}),
        (("２０２４－０３－０４", "٢٠٢٤-٠٤-٠٣"), {}),
    ],
)
def test_dates_count_from_each_units_first(tmp_path, dates, options):
    data = read_text(
        tmp_path, "unit,date,value\na,{0},1\na,{1},2\nb,{1},1\n".format(*dates), **options
    )
    assert data.time.tolist() == [0, 30, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'unit,time,value\na,"1,000",1\na,"2,000",2',
            "'1,000' in column 'time' at line 2 is ambiguous.*decimal=",
        ),
        ("unit;time;value\na;1.000;1\na;2.000;2", "ambiguous.*decimal="),
        ("unit,date,value\na,03/04/2024,1\na,03/05/2024,2", "line 2 is ambiguous.*dayfirst="),
        ("unit,hours,days,value\na,24,1,1\na,48,2,2", "could be the time: 'hours', 'days'.*time="),
        ("unit,time,size,depth\na,1,1,20\na,2,2,21", "could be the value.*value="),
        ("unit,time,value\na,1,0,5\na,2,1,5", "4 cells at line 2"),
        ("unit time value\na 1 2\na 2\na 3 4", "2 cells at line 3"),
        ("unit;time;value\na;1;0,5\na;2;1.5\na;3;2,5", "'1.5'.*line 3"),
        ("unit,time,value,value\na,1,1,2\na,2,2,3", "Two columns are called 'value'"),
        ("time,left,right\n1,1,2\n2,2,3", "'left', 'right'.*value=.*layout="),
        ("1,0,0.5\n1,1,0.7\n1,2,0.9", "could be the time: '2', '3'"),
        ("", "no readings"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        read_text(tmp_path, text)


def test_guesses_and_omissions_are_said(tmp_path):
    with pytest.warns(jaxdeg.DataWarning, match="'Total'"):
        data = read_text(
            tmp_path, "Report\nID,Hours,Wear,Notes\n,h,mm,\na,1,1,x\na,2,2,\nTotal,3,3,\n"
        )
    assert len(data) == 2
    for words in ("'Hours' as time", "not used: Notes", "line 1, 3"):
        assert words in " ".join(data.notes)


def test_labels_are_never_formulas_or_terminal_commands(tmp_path):
    frame = pd.DataFrame({"unit": ["=1+1", "@x"], "signal": "\x1b[2J", "time": 1.0, "value": -1.0})
    assert to_csv(frame).splitlines()[1].startswith("'=1+1,")
    data = read_text(tmp_path, to_csv(frame))
    assert data.units == ("=1+1", "@x")
    with pytest.raises(jaxdeg.DataError) as caught:
        data.per_signal("threshold", [1, 2])
    assert r"\x1b[2J" in str(caught.value)


def test_limits(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 2**25)
    with pytest.raises(jaxdeg.DataError, match="bytes when unpacked"):
        jaxdeg.read(tmp_path / "big.xlsx")
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(jaxdeg.DataError, match="bytes, which is the limit"):
        jaxdeg.read(tmp_path / "big.csv")
    with pytest.raises(jaxdeg.DataError, match="more than 30 signals"):
        jaxdeg.read(pd.DataFrame({"unit": 1, "signal": range(31), "time": 1, "value": 1}))
    steps = np.arange(20_000)
    uneven = jaxdeg.read(
        pd.DataFrame({"unit": np.maximum(steps - 18_000, 0) // 2, "time": steps, "value": steps})
    )
    for name in ("ig.M3", "wiener.M2"):
        with pytest.raises(jaxdeg.DataError, match="Unit 0 has 18,002 readings"):
            jaxdeg.fit(uneven, name)


@pytest.mark.parametrize("file", PUBLISHED)
def test_published_files_read_to_their_counts(file):
    options, *counts, _ = PUBLISHED[file]
    data = jaxdeg.read(data_path(f"as-published/{file}"), **options)
    assert [len(data.units), len(data.signals), len(data)] == counts


@pytest.mark.slow
@pytest.mark.parametrize("file", PUBLISHED)
def test_published_files_fit(file):
    data = jaxdeg.read(data_path(f"as-published/{file}"), **PUBLISHED[file][0])
    assert quiet(jaxdeg.fit, data, PUBLISHED[file][-1]).converged


def test_a_channel_or_rig_that_only_locates_a_unit_gets_no_role(tmp_path):
    data = read_text(tmp_path, "unit,channel,rig,time,value\na,1,x,1,1\na,1,x,2,2\nb,2,y,1,1\n")
    assert (data.signals, data.blocks) == (("value",), ())
    assert "not used: channel, rig" in data.notes[0]
