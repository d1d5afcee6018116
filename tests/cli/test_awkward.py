"""Files on which a plain fit gives a wrong life, or none; and each right value."""

import html
import json
import shlex

import pytest

import jaxdeg
from jaxdeg.cli.main import main
from tests.support import data_path

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("awkward")]


@pytest.fixture
def run(capsys):
    def command(name, threshold, *flags, verb="fit"):
        file = str(data_path(f"awkward/{name}.csv"))
        assert main([verb, file, "--threshold", str(threshold), "--json", *flags]) == 0
        out, err = capsys.readouterr()
        record = json.loads(out)
        said = [x.removeprefix("Warning: ") for x in err.splitlines() if x.startswith("Warning: ")]
        assert record["warnings"] == said
        return record

    return command


def test_clean(run, capsys):
    record = run("clean", 10, "--backtest")
    life, interval = record["life"], record["life"]["B10_interval"]
    assert [life[x] for x in ("B1", "B10", "median")] == pytest.approx([782, 918, 1095], abs=1)
    assert interval["lower"] < life["B10"] < interval["upper"]
    assert (interval["method"], record["warnings"], record["time_unit"]) == ("profile", [], "hours")
    assert [row["B10"] is not None for row in record["comparison"]] == [
        row["delta_aic"] < 10 for row in record["comparison"]
    ]
    tested = jaxdeg.backtest(jaxdeg.fit(jaxdeg.read(data_path("awkward/clean.csv")), "gamma.M4"))
    assert record["backtest"]["errors"] == tested.errors.reset_index().to_dict("records")
    assert main(["fit", str(data_path("awkward/clean.csv")), "--threshold", "10"]) == 0
    out = capsys.readouterr().out
    assert "Life to threshold 10 of wear, in hours" in out
    assert " 920  10% have failed; 95% interval 820 to 1,0" in out


@pytest.mark.parametrize(
    ("name", "threshold", "figure", "low", "high", "warning"),
    [
        ("starts_differ", 16.5, "B10", 220, 265, None),
        ("rates_vary_widely", 20, "B1", 300, 820, "twice the length of the test"),
        ("noisy_gauge", 10, "B10", 952, 1053, None),
        ("coarse_gauge", 10, "B10", 870, 965, "taken as rounded"),
        ("minus_999", 10, "B10", 900, 935, "-999 for unit U3 at 1000 hours"),
        ("levels_off", 35, "B10", 90, 200, "never reach the threshold"),
        ("epoch_seconds", 10, "B10", 917 * 3600, 919 * 3600, "look like timestamps"),
        ("single_unit", 15, "median", 1500, 3000, "One unit says nothing"),
        ("bent_paths", 15, "median", 2000, 2500, "twice the length of the test"),
    ],
)
def test_the_choice_gives_the_right_life_and_its_flags(
    run, name, threshold, figure, low, high, warning
):
    record = run(name, threshold)
    assert low < record["life"][figure] < high
    said = " ".join(record["warnings"])
    assert warning in said if warning else not said, said
    again = run(name, threshold, *shlex.split(record["flags"]))
    wide, own = (x["life"].pop("B10_interval") for x in (record, again))
    assert (again["model"], again["life"]) == (record["model"], record["life"])
    assert wide["lower"] <= own["lower"] and own["upper"] <= wide["upper"]


def test_a_life_for_each_temperature(run):
    record = run("two_temperatures", 10)
    cool, hot = record["life_by_level"]
    assert 578 < hot["B10"] < hot["median"] < 1195
    assert 9374 < cool["median"] < 16_038
    again = run("two_temperatures", 10, *shlex.split(record["flags"]))["life_by_level"]
    for wide, own in zip((cool, hot), again, strict=True):
        assert wide.pop("B10 lower") <= own.pop("B10 lower")
        assert wide.pop("B10 upper") >= own.pop("B10 upper")
        assert wide == own


@pytest.mark.parametrize(
    ("name", "threshold", "named", "figure", "right", "within"),
    [
        ("typo", 10, "82.529 for unit U3 at 800 hours", "B10", 918, 0.01),
        ("dropouts", 1.6, "C2 at 300", "median", 1004, 0.01),
        ("all_renewed", 10, "after unit U1 at 500 hours", "median", 1095, 0.01),
        ("shut_down", 80, "98.38 for unit 1 at time 1500", "median", 2000, 0.05),
        ("aborted_one", 0.8, "0 for unit C3 at 400", "median", 1030, 0.01),
        ("aborted_all", 0.8, "0.54156 for unit C1 at 400", "B10", 930, 0.01),
    ],
)
def test_plain_mistakes_are_named_and_do_not_move_the_life(
    run, name, threshold, named, figure, right, within
):
    record = run(name, threshold)
    assert named in record["warnings"][0] and "--keep-all" in record["warnings"][0]
    assert record["life"][figure] == pytest.approx(right, rel=within)


def test_every_reading_can_be_kept(run):
    record = run("all_renewed", 10, "--keep-all")
    assert record["life"]["median"] > 1400
    assert "With renewals as new paths, B10 would be" in " ".join(record["warnings"])


def test_a_renewed_unit(run):
    record = run("one_renewed", 10, "--side", "lower", verb="predict")
    [unit] = (row for row in record["remaining_life"] if row["unit"] == "U3")
    assert unit["median"] == pytest.approx(810, rel=0.03)
    assert unit["note"] == "taken as renewed at 700 hours"
    assert [(row["method"], row["upper"]) for row in record["life"]] == [("calibrated", None)] * 2


def test_a_normal_gamma_that_is_named_is_warned_of(run):
    warnings = run("rates_vary_widely", 20, "--model", "ig.M3")["warnings"]
    assert any("negative for 4.8% of units" in x for x in warnings)


def test_the_report_and_the_saved_fit_have_the_same_warnings(run, tmp_path):
    files = ["--report", str(tmp_path / "r.html"), "--save", str(tmp_path / "f.json")]
    record = run("typo", 10, "--model", "gamma.M4", "--keep-all", *files)
    top = html.unescape((tmp_path / "r.html").read_text(encoding="utf-8")).partition("<h2>")[0]
    assert len(record["warnings"]) > 2
    assert all(warning in top for warning in record["warnings"])
    assert " hours</strong>\n(95% calibrated interval" in top
    data = jaxdeg.load(tmp_path / "f.json").data
    assert (data.alerts[0], data.called("value")) == (record["warnings"][0], "wear")


def test_a_c_rate_gets_a_power_law(run, tmp_path):
    record = run("c_rate", 20, "--at", "discharge=0.2C", "--save", str(tmp_path / "f.json"))
    assert record["stress"]["discharge"]["law"] == "power"
    fit = jaxdeg.load(tmp_path / "f.json")
    found = fit.confint(method="profile", of="median", threshold=20, at={"discharge": 0.2}).iloc[0]
    assert found["lower"] < 25_000 < found["upper"]
