"""The screen, the candidates and the score."""

import dataclasses
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxdeg
from jaxdeg.analysis import screen
from jaxdeg.analysis.findings import Findings
from jaxdeg.choice import candidates, selection
from jaxdeg.choice.comparison import comparison
from jaxdeg.cli.main import main
from jaxdeg.data.crossings import smoothed
from jaxdeg.families import presets
from tests.data.test_screening import rising, table
from tests.support import data_path, quiet, wild_cases

slow = pytest.mark.slow
QUICK_CASES = ("polymer", "potency", "one_cell", "cutter", "cells_mohtat")
CURVES = {
    "": lambda u: u,
    "saturating": lambda u: 1 - np.exp(-4 * u),
    "knee": lambda u: 0.3 * u + 0.18 * np.logaddexp(0, (u - 0.6) / 0.06),
    "spline": lambda u: 0.5 + 4 * (u - 0.5) ** 3,
}


def paths(name, seed=0, units=8, count=40, noise=0.005):
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, count)
    clean = CURVES[name](np.exp(0.1 * rng.normal(size=(units, 1))) * time)
    return table(clean + noise * rng.normal(size=clean.shape), 1000 * time)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CURVES)
def test_the_screen_finds_the_shape_and_no_other(name, seed):
    found = screen.screened(jaxdeg.read(paths(name, seed)))
    assert (next(iter(found.shapes), ""), found.has_tails) == (name, False)


def test_a_process_seldom_looks_bent():
    bent = [screen.screened(jaxdeg.read(table(rising(seed, 10, 15)))).shapes for seed in range(40)]
    assert sum(map(bool, bent)) <= 2


def test_dips_ask_for_robust_errors_and_are_no_renewals():
    frame = paths("knee", count=300)
    frame.loc[(frame.index % 70).isin(range(50, 54)), "wear"] += 0.5
    data = jaxdeg.read(frame)
    assert not any("renewed" in alert for alert in data.alerts)
    assert [x.robust for x in candidates.suitable(data)[0] if x.name[:4] == "path"] == [True]


def test_thinning_keeps_each_paths_ends_and_smoothing_a_monotone_path():
    data = jaxdeg.read(table(rising(units=4, steps=2000)))
    few, [note] = screen.thinned(data)
    assert "960 of the 8,004" in note
    for ends in (lambda x: x.begins_path(), lambda x: np.roll(x.begins_path(), -1)):
        assert few.value[ends(few)].tolist() == data.value[ends(data)].tolist()
    assert (smoothed(data) == data.value).all()


def test_with_four_readings_a_unit_the_score_keeps_the_order_of_aic():
    compared = comparison(jaxdeg.read(table(rising(steps=3))), ["gamma.M4", "wiener.M2"])[0]
    score, gap = selection.forecast_scores(compared), compared.table["delta_aic"].iloc[1]
    assert gap / 2 < score.iloc[1] - score.iloc[0] <= gap


def test_the_far_forecasts_of_a_gamma_process_match_scipy():
    values = rising(steps=9)
    fit = jaxdeg.fit(jaxdeg.read(table(values)), jaxdeg.model("gamma.M4", clock="linear"))
    shape, scale = 300 * fit.params["beta_t"], 1 / fit.params["rate"]
    wanted = stats.gamma.logpdf(np.diff(values[:, ::3]), shape, scale=scale).sum()
    assert selection._spaced(fit, 4).loglik == pytest.approx(wanted, rel=1e-9)


def test_a_wild_reading_does_not_hide_those_after_it():
    values = rising()
    values[2, 3] *= 10
    fit = quiet(jaxdeg.fit, jaxdeg.read(table(values), keep_all=True), "ig.M4")
    assert "1 of 88 readings" in " ".join(fit.notes)
    alike = jaxdeg.fit(jaxdeg.read(table(values), leave_out="U3@300"), "ig.M4")
    assert fit.loglik == pytest.approx(alike.loglik)


def test_a_poor_model_is_told_which_to_try():
    fit = jaxdeg.fit(jaxdeg.read(paths("saturating")), "wiener.M2")
    assert "disagrees with the test itself" in fit.review(0.7)[0]
    assert "Try path.saturating" in fit.review(0.7)[0]


@slow
def test_a_curve_wins_far_ahead_where_a_process_wins_step_by_step():
    frame = paths("spline", count=120, noise=0.0)
    steps = np.random.default_rng(0).normal(0, 0.004, (8, 120))
    frame["wear"] += signal.lfilter([1], [1, -0.97], steps).ravel()
    models = ["wiener.M2", jaxdeg.model("path.spline", random=["rate", "level"])]
    compared = comparison(jaxdeg.read(frame), models)[0]
    assert compared.table.index[0] == "wiener.M2"
    assert selection.forecast_scores(compared).idxmin() == "path.spline"
    why = selection.chosen(compared, None, {}).compared.choice()[1]
    assert why.startswith("Chose path.spline") and "wiener.M2 has a lower AIC" in why


def test_a_life_is_charged_for_missing_the_crossings():
    fits = [quiet(jaxdeg.fit, jaxdeg.read(paths(name)), "wiener.M2") for name in ("", "saturating")]
    straight, bent = (selection.miss(fit, 0.7, {}) for fit in fits)
    assert straight == 0 and bent > 1


@slow
def test_never_needs_a_clear_lead(tmp_path, capsys):
    frame = pd.read_csv(data_path("stability/potency.csv"))
    frame[frame["Batch"].isin(["b3", "b4", "b5"])].to_csv(
        file := tmp_path / "part.csv", index=False
    )
    assert main(["fit", str(file), "--threshold=95", "--json"]) == 0
    assert 16 < json.loads(capsys.readouterr().out)["life"]["B10"] < 40
    paths("saturating").to_csv(file, index=False)
    assert main(["fit", str(file), "--threshold=1.5", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    [warning] = record["warnings"]
    assert record["model"] == "path.saturating" and "never reach the threshold" in warning


def test_the_screen_sees_a_shape_through_the_noise_of_a_dense_series():
    assert screen.screened(jaxdeg.read(paths("knee", count=3000, noise=0.4))).shapes[0] == "knee"


def test_units_that_enter_late_get_a_fitted_level():
    frame = paths("", units=30)
    entry = np.repeat(np.random.default_rng(0).uniform(0, 850, 30), 40)
    data = jaxdeg.read(frame[frame["hours"].between(entry, entry + 150)])
    assert {x.name for x in candidates.suitable(data)[0]} == {"path.linear"}
    assert any("very different ages" in x for x in quiet(jaxdeg.fit, data, "wiener.M2").review(1.5))


@slow
def test_python_makes_the_same_choice():
    data = jaxdeg.read(data_path("awkward/clean.csv"))
    fit = jaxdeg.fit(data, "auto", threshold=10)
    assert fit.lifetime(10).ppf(0.1) == pytest.approx(918, abs=1)
    assert (fit.review(10), fit.notes[0][:5]) == ([], "Chose")


@slow
def test_a_contradicted_life_comes_after_what_was_observed(capsys):
    file = str(data_path("awkward/knee_with_dips.csv"))
    assert main(["fit", file, "--threshold", "0.77", "--model", "wiener.M2"]) == 0
    assert capsys.readouterr().out.startswith("Observed in the test: ")


@slow
@pytest.mark.parametrize(
    "case",
    [x for x in wild_cases() if x["file"][5:-4] in QUICK_CASES]
    + [
        {
            "file": "awkward/knee_with_dips.csv",
            "args": "--threshold 0.77",
            "median": 748,
            "within": 0.06,
        }
    ],
    ids=lambda case: case["file"],
)
def test_the_plain_command_agrees_with_the_test(capsys, case):
    assert main(["fit", str(data_path(case["file"])), *shlex.split(case["args"]), "--json"]) == 0
    life = json.loads(capsys.readouterr().out)["life"]
    assert life["median"] == pytest.approx(case["median"], rel=case["within"])


@slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["lasting", "walk"])
def test_an_error_that_lasts_for_several_readings_is_not_taken_for_wear(kind, seed):
    """B10 is set beside that of the crossings of 4,000 more such units."""
    rng, time = np.random.default_rng(seed), np.arange(301.0)
    keeps, size = (0.72, 0.21) if kind == "lasting" else (1.0, 0.1)
    paths = np.sqrt(rng.lognormal(0, 0.15, (4010, 1)) * time)
    paths += signal.lfilter([size], [1, -keeps], rng.normal(size=paths.shape))
    fit = quiet(jaxdeg.fit, jaxdeg.read(table(paths[:10, :101], time[:101])), "auto", threshold=11)
    assert fit.model.name.startswith("path" if kind == "lasting" else "wiener")
    b10 = np.quantile((paths[10:] >= 11).argmax(1), 0.1)
    assert fit.lifetime(11).ppf(0.1) == pytest.approx(b10, rel=0.17)


@slow
def test_a_slope_that_is_all_but_0_counts_as_wear_that_stops():
    model = jaxdeg.model("path.spline", random=["rate"], knots=4)
    fit = quiet(jaxdeg.fit, jaxdeg.read(paths("")), model)
    flat = dataclasses.replace(fit, params=fit.params | {"slope_4": np.array(1e-7)})
    assert flat.lifetime(3).never_fails < 1e-6
    assert [Findings(x, 3, {}).never_failing for x in (fit, flat)] == pytest.approx([0, 1])


@pytest.mark.slow
@pytest.mark.parametrize(("units", "readings"), [(6, 1000), (160, 20)])
def test_a_large_file_of_rounded_readings_gives_the_life_of_the_exact_ones(units, readings):
    model, times = jaxdeg.model("gamma.M3", clock="linear"), np.linspace(0, 100, readings + 1)
    values = {"beta_t": 2.0, "rate": 20.0, "rate_cv2": 0.01}
    table = jaxdeg.simulate(model, values, units=units, times=times).to_frame()
    exact = quiet(jaxdeg.fit, jaxdeg.read(table[table["time"].round(6) % 5 == 0]), model)
    fit = quiet(jaxdeg.fit, jaxdeg.read(table.round({"value": 0})), "auto", threshold=12)
    lives = [x.lifetime(12).ppf([0.1, 0.5]) for x in (fit, exact)]
    np.testing.assert_allclose(*lives, rtol=0.04)
    assert fit.data.resolution == (1.0,)
    assert any("evenly spaced" in note for note in fit.notes) == (readings > 60)


@pytest.mark.parametrize("name", CURVES)
def test_the_screen_sees_no_exponential_in_other_curves(name):
    data = jaxdeg.read(paths(name))
    assert not screen.screened(dataclasses.replace(data, value=data.value + 5)).is_semilog


@slow
@pytest.mark.parametrize(("rate", "is_scaled"), [(-0.15, False), (0.25, False), (-0.15, True)])
def test_first_order_kinetics_get_lines_in_the_logs(rate, is_scaled):
    """The errors are a tenth of the level, and the threshold is a factor of 50 from the start."""
    rng, time = np.random.default_rng(0), np.arange(15.0)
    logs = rate * np.exp(0.2 * rng.normal(size=(12, 1))) * time
    logs += 0.1 * rng.normal(size=logs.shape) * ((time > 0) | (not is_scaled))
    threshold = 100 * 50 ** np.sign(rate)
    data = jaxdeg.read(table(100 * np.exp(logs), time))
    fit = quiet(jaxdeg.fit, data, "auto", threshold=threshold)
    assert (fit.model.name, fit.model.response) == ("path.linear", "log")
    own = np.log(50) / np.abs(np.polyfit(time, logs.T, 1)[0])
    assert fit.lifetime(threshold).median() == pytest.approx(stats.gmean(own), rel=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_weak_batch_is_named_and_a_wide_spread_is_not(sign):
    rng, time = np.random.default_rng(0), np.arange(11.0)
    spread, wander = rng.normal(size=(30, 1)), rng.normal(size=(30, 11)).cumsum(1) / 10

    def warnings(rates):
        data = jaxdeg.read(table(sign * (rates * time + wander), time), keep_all=True)
        found = quiet(jaxdeg.fit, data, jaxdeg.model("wiener.M2", clock="linear")).review(sign * 30)
        return [x for x in found if "weak batch" in x]

    [note] = warnings(np.exp(0.1 * spread) * np.repeat([2.5, 1], [4, 26])[:, None])
    assert note.startswith("The units U1, U2, U3, U4 wear about 2.")
    assert not warnings(np.exp(0.6 * spread))


@slow
@pytest.mark.parametrize("is_destructive", [True, False])
def test_wear_that_speeds_up_is_seen_in_specimens_and_in_units_met_late(is_destructive):
    """The median unit is at 1 + t²/20, which is 26 at the age √500."""
    rng = np.random.default_rng(0)
    if is_destructive:
        time = np.repeat(np.arange(0.0, 21, 4), 10)[:, None]
        value = (1 + time**2 / 20) * np.exp(0.1 * rng.normal(size=time.shape))
    else:
        time = rng.integers(0, 17, (40, 1)) + np.arange(5.0)
        value = 1 + np.exp(0.2 * rng.normal(size=(40, 1))) * time**2 / 20
        value += 0.3 * rng.normal(size=time.shape)
    unit = np.repeat(np.arange(len(time)), time.shape[1])
    data = jaxdeg.read(pd.DataFrame({"unit": unit, "time": time.ravel(), "value": value.ravel()}))
    fit = quiet(jaxdeg.fit, data, "auto", threshold=26)
    assert fit.lifetime(26).median() == pytest.approx(np.sqrt(500), rel=0.05)


def test_several_signals_get_noise_only_if_one_has_an_error_of_reading():
    rng, time = np.random.default_rng(0), np.arange(13.0)
    wear = (1 + 0.3 * rng.normal(size=(2, 20, 13))).cumsum(-1)
    wear[1] += 0.7 * (error := rng.normal(size=(20, 13)))

    def tries_noise(first, second):
        columns = {"unit": np.repeat(range(20), 13), "time": np.tile(time, 20)}
        frame = pd.DataFrame(columns | {"a": first.ravel(), "b": second.ravel()})
        found = candidates.suitable(jaxdeg.read(frame, value=["a", "b"]))[0]
        return any(map(presets.has_noise, found))

    assert tries_noise(*wear) and not tries_noise(wear[0], wear[1] - 0.7 * error)
