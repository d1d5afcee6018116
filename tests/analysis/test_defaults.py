"""What a fit does unasked: it takes all the readings, the highest maximum and the present path."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.analysis import methods
from jaxdeg.choice import automatic
from jaxdeg.cli.main import main
from jaxdeg.inference import calibration
from jaxdeg.inference.calibration import refit
from jaxdeg.numerics import compiling
from tests.data.test_screening import rising, table
from tests.support import ROOT, example, quiet

slow = pytest.mark.slow


def lines(seed, units=8, count=15, sd=0.4, wild=0.0):
    rng = np.random.default_rng(seed)
    paths = rng.normal(10, 0.5, (units, 1)) + rng.lognormal(0, 0.2, (units, 1)) * np.linspace(
        0, 14, count
    )
    paths += rng.normal(0, sd, paths.shape)
    return table(paths + (rng.random(paths.shape) < wild) * rng.normal(0, 4, paths.shape))


def test_a_renewed_unit_is_predicted_once_and_from_its_present_path(tmp_path):
    paths = rising()
    paths[2, 7:] -= paths[2, 6]
    with pytest.warns(jaxdeg.DataWarning, match="A fit takes what follows as a new path"):
        fit = jaxdeg.fit(jaxdeg.read(table(paths)), "gamma.M4")
    fit.save(tmp_path / "fit.json")
    for each in (fit, jaxdeg.load(tmp_path / "fit.json")):
        left = each.remaining_lives(20)
        assert len(left) == 8 and left["last read"]["U3"] == 1000
        wanted = each.remaining_life("U3 from 600", 20).median()
        assert left["median"]["U3"] == pytest.approx(wanted)
        assert each.remaining_life("U3", 20).median() == pytest.approx(wanted)


def test_a_version_5_fit_keeps_its_dates_groups_and_renewals():
    stored = json.loads((path := ROOT / "tests/fixtures/fit-v5.json").read_text())["data"]
    data = jaxdeg.load(path).data
    assert data.value.tolist() == stored["value"] and data.first_dates["U2"] == 19_729
    assert data.renewals == {"U3 from 60": ("U3", {"time": 60})}
    assert data.groups["storage"]["U1"] == "25C/60RH"


@slow
def test_the_automatic_choice_fits_every_reading():
    data = jaxdeg.read(lines(0, units=12, count=400))
    fit = quiet(jaxdeg.fit, data, "auto", threshold=22)
    assert len(fit.data) == len(data) and any("compared on" in x for x in fit.notes)
    assert fit.loglik == pytest.approx(quiet(jaxdeg.fit, data, fit.model).loglik, abs=0.01)


@slow
def test_a_robust_spline_ends_on_its_highest_maximum():
    """Against ascents from random points about it. A single ascent falls short in half of such
    tests."""
    model, shortfalls = jaxdeg.model("path.spline", robust=True), []
    for seed in range(12):
        data = jaxdeg.read(lines(seed, wild=0.08), keep_all=True)
        fit, rng = quiet(jaxdeg.fit, data, model), np.random.default_rng(seed)
        starts = (
            {
                k: (x + 1e-3 * (k != "cov")) * rng.lognormal(0, 0.25 * (k != "level"))
                for k, x in fit.params.items()
            }
            for _ in range(4)
        )
        others = (quiet(jaxdeg.fit, data, model, init=x, method="newton") for x in starts)
        shortfalls.append(max((x.loglik for x in others if x.converged), default=0) - fit.loglik)
    assert np.mean(np.array(shortfalls) > 0.1) < 0.1, shortfalls


def test_a_profile_that_meets_a_higher_likelihood_goes_on_from_there():
    fit = jaxdeg.fit(example("ig.M3"), "ig.M3")
    short = replace(
        fit, params=fit.params | {"sigma2": 2 * fit.params["sigma2"]}, loglik=fit.loglik - 1
    )
    with pytest.warns(jaxdeg.FitWarning, match="higher maximum"):
        found = short.confint(method="profile", of="sigma2")
    wanted = fit.confint(method="profile", of="sigma2")
    np.testing.assert_allclose(found.iloc[0, :3].tolist(), wanted.iloc[0, :3].tolist(), rtol=1e-3)
    assert short.loglik == pytest.approx(fit.loglik) and "has moved" in short.notes[0]


def test_a_higher_likelihood_with_no_maximum_gives_limits_by_axes(monkeypatch):
    fit = jaxdeg.fit(example("ig.M3"), "ig.M3")
    monkeypatch.setattr("jaxdeg.analysis.uncertainty.higher_from", lambda *_: None)
    short = replace(
        fit, params=fit.params | {"sigma2": 2 * fit.params["sigma2"]}, loglik=fit.loglik - 1
    )
    with pytest.warns(jaxdeg.FitWarning, match="leads to no maximum"):
        found = short.confint(method="profile", of="sigma2")
    pd.testing.assert_frame_equal(found, short.confint(method="axes", of="sigma2"))


@slow
def test_a_costly_profile_that_gives_up_leaves_limits_by_axes(monkeypatch):
    fit = jaxdeg.fit(jaxdeg.read(lines(0, sd=1.0)), jaxdeg.model("path.linear", random=["rate"]))
    monkeypatch.setattr("jaxdeg.inference.one_fit._MOST_IF_COSTLY", 2)
    with pytest.warns(jaxdeg.FitWarning, match="could not be followed"):
        found = fit.confint(method="profile", of="B10", threshold=40)
    pd.testing.assert_frame_equal(found, fit.confint(method="axes", of="B10", threshold=40))


@slow
def test_a_profile_ends_at_0_where_a_tenth_of_the_units_may_start_beyond_the_threshold():
    model = jaxdeg.model("path.linear", random=["rate", "level"])
    starts, paces = np.array([[6.0, 8, 10, 12]]).T, np.array([[1.0, 1.2, 0.8, 1.1]]).T
    noise = np.random.default_rng(0).normal(0, 0.1, (4, 15))
    fit = jaxdeg.fit(jaxdeg.read(table(starts + paces * np.arange(15) + noise)), model)
    # Levels of mean 9 and sd 4.7 put a tenth beyond 15, and cost less than 1.92 in log-likelihood.
    assert np.diff(stats.norm.logpdf(starts, 9, [4.7, starts.std()]).sum(0)) < 1.92
    found = fit.confint(method="profile", of="B10", threshold=15).loc["B10"]
    assert (found["method"], found["lower"]) == ("profile", 0)
    assert 0 < found["estimate"] < found["upper"] < np.inf


@slow
def test_a_small_test_of_a_path_gets_a_calibrated_life_and_a_long_one_the_profile():
    model = jaxdeg.model("path.linear", random=["rate"])
    small, long = (jaxdeg.fit(jaxdeg.read(lines(0, 6, count)), model) for count in (8, 200))
    found, plain = (small.confint(of="B10", threshold=40, method=x) for x in (None, "profile"))
    assert found["method"].item() == "calibrated"
    assert 0.8 * plain["lower"].item() < found["lower"].item() < plain["lower"].item()
    assert long.confint(of="B10", threshold=40)["method"].item() == "profile"
    finer = replace(small, model=small.model.refined(small.arrays))
    rounded = replace(small, data=jaxdeg.read(lines(0, 6, 8).round(), resolution=1))
    assert [methods.for_life(x, {}) for x in (finer, rounded)] == ["profile"] * 2


@slow
def test_noisy_lines_contradict_a_named_process(tmp_path, capsys):
    (frame := lines(0, sd=1.0)).to_csv(file := tmp_path / "lines.csv", index=False)
    with pytest.warns(jaxdeg.FitWarning, match="The data contradicts wiener.M2"):
        fit = jaxdeg.fit(jaxdeg.read(frame), "wiener.M2")
    assert fit.notes[0] == fit.review(40)[0]
    assert main(["fit", str(file), "--model", "wiener.M2", "--threshold", "40"]) == 0
    assert capsys.readouterr().out.startswith("The data contradicts wiener.M2")


@slow
def test_no_way_of_failing_is_taken_unless_one_can_be_ranked(monkeypatch):
    def none_ranked(*given, **options):
        compared = comparison(*given, **options)[0]
        return compared._replace(table=compared.table.assign(note="stalled")), []

    comparison, data = automatic.comparison, jaxdeg.read(table(rising()), failed="last")
    first = automatic.Chosen(quiet(jaxdeg.fit, data, "gamma.M4"), [])
    monkeypatch.setattr(automatic, "comparison", none_ranked)
    monkeypatch.setattr(automatic.causes, "plausible", lambda *_: ["wear", "sudden"])
    with pytest.raises(jaxdeg.DataError, match="No way of failing could be fitted"):
        automatic.with_best_failure(first, data, None, automatic.Settings(), True)


@slow
def test_a_sweep_counts_the_refits_that_fail(monkeypatch):
    def every_tenth_fails(model, arrays, at, key, index):
        return refit(model, arrays, at, key, index) / (index % 10 > 0)

    monkeypatch.setattr(calibration, "refit", every_tenth_fails)
    monkeypatch.setattr(compiling, "_slots", type(compiling._slots)())
    monkeypatch.setenv("JAXDEG_CACHE", "")
    config = {
        "model": "ig.M4",
        "replications": 3,
        "truth": {"alpha_t": 1.2, "beta_t": 4.0, "gamma": 5.0},
        "design": {"units": 6, "inspections": 5},
        "intervals": {"method": "calibrated", "replications": 50, "of": ["gamma"]},
    }
    with pytest.warns(jaxdeg.FitWarning, match="30 refits behind the intervals failed"):
        result = jaxdeg.sweep(config)
    assert result.replicates()["failed_refits"].tolist() == [10] * 3
