"""Every cell is used or named, a cell may have a unit, and a reading bears itself out."""

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.cli.main import main
from tests.data.test_evidence import pasted, run  # noqa: F401
from tests.data.test_files import read_text
from tests.data.test_screening import rising, table
from tests.support import data_path, quiet


@pytest.mark.parametrize(
    ("name", "options", "units", "readings", "end"),
    [
        ("initial_column", {}, 3, 18, 18),
        ("months_and_years", {}, 3, 21, 24),
        ("hours_and_days", {}, 6, 42, 336),
        ("condition_columns", {}, 6, 36, 18),
        ("condition_columns", {"value": ["25C/60RH", "30C/65RH"]}, 6, 36, 18),
        ("time_zero_once", {"stress": "Condition"}, 6, 24, 12),
        ("time_zero_once", {}, 6, 24, 12),
        ("cells_with_units", {}, 6, 66, 1000),
        ("two_digit_years", {}, 6, 42, 184),
        ("year_and_month", {}, 6, 42, 184),
        ("summary_rows", {}, 6, 54, 800),
        ("subtotals", {}, 6, 54, 800),
        ("paired_columns", {}, 4, 43, 800),
        ("block_below", {}, 6, 54, 800),
        ("numbered_specimens", {}, 60, 60, 84),
    ],
)
def test_the_awkward_files(name, options, units, readings, end):
    data = quiet(jaxdeg.read, data_path(f"awkward/{name}.csv"), **options)
    assert (len(data.units), len(data), data.time.max(), data.signals) == (
        units,
        readings,
        end,
        ("value",),
    )


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("mixed_decimal_marks", "", "'4.902' in column 'value' at line 7"),
        ("counter_reset", "", "line 130, line 370, but the readings carry straight on"),
        ("status_alive", "--failed last", "the column 'alive' seems to say which did"),
        ("negative", "--threshold 0.8", "give -0.8"),
        ("rh_percent", "--at temp_c=30,rh=0.5", "as 50."),
        ("rh_fraction", "--at temp_c=30,rh=50", "as 0.5."),
    ],
)
def test_the_awkward_questions(run, name, flags, words):  # noqa: F811
    assert words in run(data_path(f"awkward/{name}.csv"), *flags.split())


def test_a_time_that_only_drifts_gets_a_command_with_a_step(run):  # noqa: F811
    for flags in ([], ["--time", "charge time"]):
        asked = run(data_path("awkward/row_per_cycle.csv"), "--threshold", "1.7", *flags)
        assert run(*pasted(asked))["roles"] == {"value": ["capacity"]} and "--step 1" in asked


def test_headers_that_cross_signal_unit_and_level():
    data = jaxdeg.read(data_path("wild/brakes.txt"))
    assert (len(data.units), data.signals, len(data)) == (9, ("X", "Y"), 540)


@pytest.mark.parametrize(
    ("header", "times", "unit"),
    [
        ("T0,1 month,6 months,1 year", [0, 1, 6, 12], "month"),
        ("Baseline,Week 2,Week 4,Week 8", [0, 2, 4, 8], "Week"),
        ("0,30m,2h,1d", [0, 30, 120, 1440], "min"),
        ("0d,1W,2W,4W", [0, 7, 14, 28], "d"),
    ],
)
def test_times_in_a_header(tmp_path, header, times, unit):
    data = read_text(tmp_path, f"Batch,{header}\nA,100,99,98,96\nB,101,99.5,98,97\n")
    assert (data.time[:4].round(9).tolist(), data.names["time_unit"]) == (times, unit)


def test_a_column_like_the_readings_is_never_passed_over(tmp_path):
    text = "Batch,{},3M,6M,9M\nA,100.4,99.1,98.2,96.3\nB,100.9,99.5,98.1,97.2\n"
    with pytest.raises(jaxdeg.DataError, match="'Anfang' holds numbers like the readings"):
        read_text(tmp_path, text.format("Anfang"))


def test_a_column_is_converted_to_one_unit():
    frame = table(rising())
    mixed = [f"{1000 * x:.6f} µm" if x < 1 else f"{x:.9f}mm" for x in frame["wear"]]
    for name, size, unit in (("wear", 1000, "µm"), ("wear (mm)", 1, "mm")):
        data = jaxdeg.read(frame.drop(columns="wear").assign(**{name: mixed}))
        np.testing.assert_allclose(data.value, size * frame["wear"], rtol=1e-6)
        assert data.unit_of("value") == unit
        assert data.per_signal("threshold", "2 cm").item() == pytest.approx(20 * size)
    for cell, words in (("3.2", "has none"), ("3.2 kg", "is in kg"), ("3.2 mm?", "not a finite")):
        with pytest.raises(jaxdeg.DataError, match=words):
            jaxdeg.read(frame.assign(wear=[*mixed[:-1], cell]))


@pytest.mark.slow
def test_a_threshold_with_a_unit(tmp_path, capsys):
    table(rising()).rename(columns={"wear": "wear (mm)"}).to_csv(file := tmp_path / "f.csv")
    for threshold in ("12", "1.2 cm"):
        assert main(["fit", str(file), "--threshold", threshold]) == 0
    outputs = capsys.readouterr().out.split("Models, best first")[1:]
    first, second = ((x.partition("\n\n")[0], x.split("Life to threshold")[1]) for x in outputs)
    assert first == second


@pytest.mark.parametrize(
    ("form", "days"), [("%y-%m-%d", 45), ("%d-%m-%y", 45), ("%d.%m.%y", 9), ("%y/%m/%d", 9)]
)
def test_years_of_two_digits(form, days):
    frame = table(rising()).eval(f"hours = hours / 100 * {days}")
    dates = pd.Timestamp("2023-11-14") + pd.to_timedelta(frame["hours"], "D")
    data = jaxdeg.read(frame.drop(columns="hours").assign(date=dates.dt.strftime(form)))
    assert data.time.tolist() == frame["hours"].tolist()


def test_ages_do_not_leap():
    weeks = [202348, 202349, 202350, 202351, 202352, *range(202401, 202407)]
    with pytest.raises(jaxdeg.DataError, match="leaps from 202352 to 202401"):
        jaxdeg.read(table(rising(), np.array(weeks)).rename(columns={"hours": "week"}))


@pytest.mark.parametrize("how", ["mean", "sum", "std", "max"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_summary_is_no_unit_whatever_it_is_called(how, is_wide):
    frame = table(rising().round(3)).pivot(index="hours", columns="unit", values="wear")
    frame["Σύνολο"] = frame.agg(how, axis=1).round(2)
    frame = frame if is_wide else frame.melt(value_name="wear", ignore_index=False)
    assert len(quiet(jaxdeg.read, frame).units) == 8


def test_specimens_that_are_only_counted_are_a_question():
    """The test of likeness is one-sided at two standard errors, so it misses a few by chance."""
    rng, asked = np.random.default_rng(0), 0
    for _ in range(30):
        frame = table(10 - np.arange(8) + rng.normal(size=(6, 8)))
        frame = frame.assign(sample=frame.pop("unit").str[1].astype(int))
        try:
            quiet(jaxdeg.read, frame)
        except jaxdeg.DataError as error:
            asked += 'layout="destructive"' in str(error)
    assert asked >= 27
    assert len(jaxdeg.read(frame, unit="sample").units) == 6


@pytest.mark.parametrize("name", ["censored", "alive", "is_running", "Survived?"])
@pytest.mark.parametrize("words", [("0", "1"), ("no", "yes")])
def test_a_status_whose_name_says_that_yes_is_good(name, words):
    frame = table(rising())
    status = np.where(frame["unit"] < "U6", *words)
    data = jaxdeg.read(
        frame.assign(**{name: np.where(frame["hours"] == 1000, status, "")}), failed=name
    )
    assert data.endings().cause.tolist() == [1] * 5 + [0] * 3


def test_a_countdown_is_no_sensor():
    frame = (
        table(rising())
        .rename(columns={"wear": "a"})
        .assign(b=rising(1).ravel(), c=rising(2).ravel())
    )
    frame["left"] = (1000 - frame["hours"]).clip(upper=800)
    assert jaxdeg.read(frame, failed="last").signals == ("a", "b", "c")


def test_a_mistyped_time_is_pointed_out():
    frame = table(rising())
    frame.loc[21, "hours"] = 10_000
    with pytest.warns(jaxdeg.DataWarning, match="unit U2 ends at 10000 hours"):
        jaxdeg.read(frame)


def test_a_unit_on_two_scales_is_named():
    paths = 30 - rising(steps=20) / 4
    paths[3, ::2] *= 2
    assert "unit U4 alternate" in " ".join(jaxdeg.read(table(paths)).alerts)


def test_a_refusal_in_a_workbook_names_the_sheets(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "f.xlsx") as book:
        table(rising()).assign(wear="none yet").to_excel(book, sheet_name="plan", index=False)
        table(rising()).to_excel(book, sheet_name="results", index=False)
    with pytest.raises(jaxdeg.DataError, match=r"in sheet 'plan'\. The others are 'results'"):
        jaxdeg.read(file, sheet="plan")


def test_many_columns_read_as_few_do(tmp_path):
    frame = table(rising(units=80).round(3)).pivot(index="hours", columns="unit", values="wear")
    frame.iloc[3, 5] = np.nan
    for form in ({}, {"sep": ";", "decimal": ","}):
        data = read_text(tmp_path, frame.to_csv(**form))
        pd.testing.assert_frame_equal(data.to_frame(), jaxdeg.read(frame).to_frame())
