"""Failures through the reader, the refusals, and the other verbs."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.cli.main import main
from tests.failure.cases import CASES, SUDDEN, TIMES, case, fitted, fleet, sensors
from tests.support import guide_model, quiet, truth

slow = pytest.mark.slow


def table(*status):
    """Three units of four readings, where each list of words ends a unit's column."""
    words = [x for own in status for x in [""] * (4 - len(own)) + list(own)]
    time = np.tile([0.0, 1, 2, 3], 3)
    value = time * np.repeat([1.0, 1.3, 1.7], 4) + time**2 / 7
    return pd.DataFrame(
        {"unit": np.repeat(list("ABC"), 4), "time": time, "value": value, "status": words}
    )


@pytest.mark.parametrize(
    ("status", "message"),
    [
        ((["yes", "no"], [], []), "Unit A fails at .* but has a later reading"),
        (([], ["yes", "yes"], []), "Unit B fails twice"),
        (([], [], ["maybe"]), "'maybe' in column 'status' at .* does not say"),
        (([], [], ["no"]), "No unit has failed"),
        ((["yes"], [], []), "1 wear failure, and their spread needs at least 2"),
    ],
)
def test_a_record_that_cannot_be_used_says_why(status, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        data = jaxdeg.read(table(*status), failed="status")
        jaxdeg.fit(data, case("gamma", failure="wear")[0])


def test_a_row_with_no_reading_is_an_exact_time_and_the_frame_reads_back():
    frame = table(["FAILED"], ["sudden"], ["no"])
    frame.loc[[7, 11], "value"] = np.nan
    data = jaxdeg.read(frame, failed="status")
    for each in (data, jaxdeg.read(data.to_frame(), failed="failed")):
        assert [x.tolist() for x in each.endings()] == [[2, 3, 3], [3, 3, 3], [1, 3, 0]]
    assert jaxdeg.read(frame.dropna().drop(columns="status"), failed="last").endings().cause.all()


def test_failures_that_go_unused_draw_a_warning():
    with pytest.warns(jaxdeg.DataWarning, match="looks like a record of failures"):
        jaxdeg.read(table(["yes"], ["yes"], ["no"]))
    with pytest.warns(jaxdeg.DataWarning, match="failure="):
        jaxdeg.fit(fleet("gamma"), case("gamma", failure=None)[0])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("block.both", {"failure": "sudden"}, "block.both is destructive"),
        ("wiener.M2", {"failure": "wear", "noise": True}, "wiener.M2 behind a gauge"),
        ("gamma.M3", {"failure": "sudden", "link": True}, "link is for .* a general path"),
        ("gamma.M3", {"failure": "rust"}, "wear"),
    ],
)
def test_what_cannot_work_is_refused_by_name(name, options, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.model(name, **options)


@slow
def test_ones_own_model_takes_sudden_failures():
    model = jaxdeg.model(guide_model(), failure="sudden")
    data = jaxdeg.simulate(model, truth(guide_model()) | SUDDEN, units=100, times=TIMES)
    fit = jaxdeg.fit(data, model)
    assert fit.converged and fit.lifetime().median() == pytest.approx(
        35 * np.log(2) ** 0.5, rel=0.2
    )


@pytest.mark.xdist_group("failure-gamma")
def test_a_fit_is_saved_with_its_failures(tmp_path):
    (fit := fitted("gamma")).save(tmp_path / "fit.json")
    again = jaxdeg.load(tmp_path / "fit.json")
    assert again.model == fit.model and again.data.failures == fit.data.failures
    assert again.lifetime().median() == fit.lifetime().median()


@slow
def test_every_interval_and_the_posterior_agree():
    fit = fitted("ig")
    wald = fit.confint(of=["B10", "threshold_mean"], method="wald")
    found = [
        fit.confint(of=["B10", "threshold_mean"], method=x, replications=199)
        for x in ("profile", "axes", "bc", "calibrated")
    ]
    posterior = quiet(jaxdeg.sample, fit.data, fit.model, chains=2, warmup=200, draws=300)
    for each in (*found, posterior.interval(["B10", "threshold_mean"])):
        off = each.loc[wald.index, ["lower", "upper"]] - wald[["lower", "upper"]]
        assert (off.abs().max(axis=1) < 0.3 * (wald["upper"] - wald["lower"])).all(), each


@slow
def test_a_sweep_needs_no_threshold(tmp_path):
    name, options, true = CASES["ig"]
    config = {
        "model": {"name": name} | options,
        "truth": true,
        "design": {"units": 60, "times": TIMES.tolist()},
        "targets": {"quantities": ["B10"]},
        "intervals": {"method": "wald"},
    }
    result = jaxdeg.sweep(config, tmp_path, replications=100)
    assert result.summary["coverage"].between(0.85, 1).all()
    alone = quiet(jaxdeg.fit, result.dataset(3), case("ig")[0])
    assert alone.loglik == pytest.approx(result.replicates()["loglik"][3], abs=0.01)


@slow
def test_the_command_chooses_the_causes_and_writes_a_report(tmp_path, capsys):
    fleet("gamma").to_frame().to_csv(file := tmp_path / "fleet.csv", index=False)
    flags = ["--model", "gamma.M4", "--clock", "linear", "--intervals", "wald", "--json"]
    assert not main(
        ["fit", str(file), "--failed", "failed", *flags, "--report", str(tmp_path / "r.html")]
    )
    found = json.loads(capsys.readouterr().out)
    assert found["life"]["B10"] == pytest.approx(fitted("gamma").lifetime().ppf(0.1), rel=1e-4)
    assert "sudden" in (tmp_path / "r.html").read_text(encoding="utf-8")


def read_sensors(frame, **options):
    return quiet(jaxdeg.read, frame, value=list(frame.columns[2:]), stress=[], **options)


def test_an_index_weighs_sensors_by_what_they_show():
    data = read_sensors(frame := sensors(), failed="last")
    index = jaxdeg.health_index(data, adjust_for="load")
    assert index.dropped == ("stuck",) and set(index.table.index[:2]) == {"a", "b"}
    shares = np.array([9, 9, 1, 0]) / 19  # in inverse proportion to the variances
    np.testing.assert_allclose(index.table.loc[["a", "b", "c", "hum"], "share"], shares, atol=0.06)
    life = frame.groupby("unit")["time"].transform("max")
    wear = np.expm1(3 * frame["time"] / life) / np.expm1(3)
    assert np.sqrt(((index.apply(data).value - wear) ** 2).mean()) < 0.08
    unadjusted = jaxdeg.health_index(read_sensors(frame.drop(columns="load"), failed="last"))
    assert abs(unadjusted.table.loc["a", "share"]) < 0.05

    frame.loc[::3, "a"] = np.nan
    with_gaps = index.apply(read_sensors(frame))
    assert len(with_gaps) == len(frame) and abs((with_gaps.value - wear).mean()) < 0.02
    with pytest.raises(jaxdeg.DataError, match="at least 3 units that wore out"):
        jaxdeg.health_index(read_sensors(frame))


@slow
def test_raw_sensors_become_a_ranked_fleet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sensors().to_csv("failed.csv", index=False)
    life = (new := sensors(seed=1)).groupby("unit")["time"].max()
    seen = (life * np.linspace(0.5, 0.95, len(life))).astype(int)
    new[new["time"] <= new["unit"].map(seen)].to_csv("running.csv", index=False)
    flags = ["--failed", "last", "--adjust-for", "load"]
    assert not main(["fit", "failed.csv", *flags, "--save", "fit.json", "--intervals", "axes"])
    assert not main(
        ["predict", "fit.json", "running.csv", "--out", "lives.csv", "--intervals", "axes"]
    )
    lives = pd.read_csv("lives.csv", index_col="unit")
    assert lives["median"].is_monotonic_increasing
    assert np.sqrt(((lives["median"] - (life - seen)) ** 2).mean()) < 5


@slow
@pytest.mark.parametrize("threshold", [None, 15])
def test_a_backtest_of_life_covers_the_units_held_out(threshold):
    model, true = case("ig", **({"failure": None} if threshold else {}))
    true = {k: x for k, x in true.items() if not (threshold and k.startswith("threshold"))}
    data = quiet(jaxdeg.simulate, model, true, units=60, times=np.arange(1.0, 41))
    tested = jaxdeg.backtest(
        quiet(jaxdeg.fit, data, model), of="life", threshold=threshold, level=0.9
    )
    assert 0.8 < tested.coverage < 0.98 and len(tested.table) == 240
    assert tested.errors["rmse"].is_monotonic_decreasing and 0 < tested.within_20 < 1
    assert tested.horizon >= 0 and jaxdeg.plots.lives(tested).get_xlabel()


@slow
def test_the_automatic_choice_of_a_failure_keeps_the_settings():
    fit = quiet(jaxdeg.fit, fleet("gamma"), "auto", trace=True)
    assert "threshold_mean" in fit.params
    assert fit.trace["loglik"].iloc[-1] == pytest.approx(fit.loglik)
