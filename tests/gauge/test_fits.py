"""Fits through a gauge, and all that can be done with one."""

import json
import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.cli.main import main
from jaxdeg.contract.preparing import call
from tests.support import ROOT, data_path, example, heated, quiet, reference, truth

pytestmark = pytest.mark.slow
ROWS = [
    row for row in reference("field") if "noise" in row["options"] or "resolution" in row["read"]
]
GAMMA = jaxdeg.model("gamma.M4", clock="linear")
NOISY = jaxdeg.model(GAMMA, noise=True)
WEAR = {"beta_t": 4.0, "rate": 4.0}
DESIGN = {"units": 20, "times": range(1, 21)}
together = pytest.mark.xdist_group("gauge")  # these share their compiled programs


@together
@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['data']}-{row['model']}")
def test_reference_rows(row):
    data, expected = jaxdeg.read(data_path(row["data"]), **row["read"]), dict(row["expect"])
    fit = jaxdeg.fit(data, jaxdeg.model(row["model"], **row["options"]))
    assert fit.loglik == pytest.approx(expected.pop("loglik"), abs=1e-3)
    assert fit.n_params == expected.pop("n_params")
    for name, value in expected.items():
        assert fit.params[name] == pytest.approx(value, rel=1e-3)
        assert (name in fit.at_boundary) == (value == 0)


@pytest.mark.parametrize(
    ("model", "true", "design", "b10"),
    [
        ({"name": "gamma.M4", "noise": True}, WEAR | {"noise_sd": 1}, {}, 26.6),
        ("gamma.M4", WEAR, {"resolution": 2}, 26.6),
        (
            {"name": "wiener.M2", "noise": True},
            {"mu_a": 0, "mu_b": 1, "cov": [[0, 0], [0, 0.0267]], "sigma2": 0, "noise_sd": 2},
            {},
            24.8,
        ),
    ],
    ids=["noisy", "rounded", "straight"],
)
def test_b10_is_right_on_average(model, true, design, b10):
    config = {
        "model": model,
        "clock": "linear",
        "replications": 100,
        "truth": true,
        "design": {"units": 20, "inspections": 20} | design,
        "targets": {"quantities": "B10", "threshold": 30},
    }
    sweep = jaxdeg.sweep(config)
    row = sweep.summary.set_index("parameter").loc["B10"]
    assert row["truth"] == pytest.approx(b10, abs=0.1)
    assert abs(row["bias"]) + 2 * row["bias_se"] < 0.03 * b10
    assert row["failed"] <= 1
    assert sweep.dataset(0).resolution == tuple(design.values())


@together
def test_no_noise_is_a_boundary_and_has_a_boundary_test():
    ends = []
    for seed in range(6):
        data = jaxdeg.simulate(GAMMA, WEAR, seed=seed, **DESIGN)
        plain, noisy = jaxdeg.fit(data, GAMMA), jaxdeg.fit(data, NOISY)
        test = jaxdeg.lr_test(plain, noisy)
        assert (test.method, test.df) == ("mixture", 1)
        assert test.p_value > 1e-3
        if noisy.at_boundary:
            assert noisy.params == pytest.approx(plain.params | {"noise_sd": 0}, rel=1e-4)
            assert noisy.loglik == pytest.approx(plain.loglik, abs=1e-4)
            ends.append(noisy)
    assert ends
    limits = quiet(ends[0].confint, of="noise_sd").iloc[0]
    assert (limits["lower"], limits["method"]) == (0, "profile") and 0 < limits["upper"] < 0.3


@together
def test_comparing_saving_and_the_report(tmp_path):
    data = jaxdeg.simulate(NOISY, WEAR | {"noise_sd": 1}, **DESIGN)
    fit = jaxdeg.fit(data, NOISY)
    wiener = [jaxdeg.model("wiener.M2", noise=noise) for noise in (True, False)]
    table = quiet(jaxdeg.compare, data, [GAMMA, NOISY, *wiener])
    assert table.loc["gamma.M4 with noise", "loglik"] == fit.loglik
    assert list(table.index[2:]) == ["wiener.M2", "gamma.M4"]
    assert table.loc["gamma.M4", "weight"] == 0

    rounded = jaxdeg.simulate(GAMMA, WEAR, resolution=2, **DESIGN)
    table = quiet(jaxdeg.compare, rounded, [GAMMA, "wiener.M2"])
    assert "density" in table["note"].iloc[1] and np.isnan(table["delta_aic"].iloc[1])

    fit.save(tmp_path / "fit.json")
    assert jaxdeg.load(tmp_path / "fit.json").summary() == fit.summary()
    for method in ("wald", "profile"):
        limits = fit.confint(method=method, of="B10", threshold=30).iloc[0]
        assert limits["lower"] < 26.6 < limits["upper"]
    assert fit.bootstrap(20).failed == 0
    jaxdeg.write_report(fit, tmp_path / "r.html", 30)
    assert "true path" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_fit_of_version_3_opens_whole():
    path = ROOT / "tests" / "fixtures" / "fit-v3.json"
    fit, stored = jaxdeg.load(path), json.loads(path.read_text())
    assert fit.data.sides.tolist() == stored["data"]["censored"]
    assert (fit.data.resolution, fit.model.noise) == ((0.5,), True)
    assert jaxdeg.fit(fit.data, fit.model).loglik == pytest.approx(fit.loglik, abs=1e-4)


def test_a_rule_that_is_too_coarse_is_warned_of_or_refined():
    data = jaxdeg.simulate(NOISY, {"beta_t": 0.3, "rate": 0.3, "noise_sd": 1}, **DESIGN)
    with pytest.warns(jaxdeg.FitWarning, match="numerical error .*filter_nodes=12"):
        jaxdeg.fit(data, jaxdeg.model(NOISY, filter_nodes=8))


@pytest.mark.parametrize(
    "model",
    [
        heated("ig.M3", noise=True),
        heated("gamma.M4", "rate", noise=True),
        heated("wiener.M0", noise=True),
        jaxdeg.model("gamma.M1", clock="linear", noise=True),
    ],
    ids=lambda model: model.describe(),
)
def test_stress_and_two_scales(model):
    data = example(model, ragged=model.name != "ig.M3", units=24)
    fit = quiet(jaxdeg.fit, data, model)
    assert fit.converged
    with jax.enable_x64(True):
        at_truth = float(call(fit.model, "log_likelihood", truth(model), fit.arrays))
    assert 0 < 2 * (fit.loglik - at_truth) < stats.chi2.isf(1e-3, fit.n_params)
    paths = fit.true_paths()
    np.testing.assert_array_equal(paths["value"], data.value)
    assert ((paths["mean"] - paths["value"]).abs() < 5 * np.max(truth(model)["noise_sd"])).all()
    options = {"signal": data.signals[0]} if len(data.signals) > 1 else {}
    last = data.units[-1]
    limit = 1.5 * data.only(last).value.max()
    left = fit.remaining_life(last, limit, **options).median()
    ahead = fit.forecast(last, [data.only(last).time.max() + left]).iloc[0]
    assert ahead["median"] == pytest.approx(limit, rel=0.02)


@pytest.mark.parametrize("name", ["gamma.M3", "wiener.M2"])
def test_nuts_agrees_with_the_maximum(name):
    model = jaxdeg.model(name, clock="linear", noise=True)
    true = WEAR | {"rate_cv2": 0.05, "noise_sd": 1}
    data = jaxdeg.simulate(
        jaxdeg.model("gamma.M3", clock="linear", noise=True), true, units=8, times=range(1, 8)
    )
    posterior = quiet(jaxdeg.sample, data, model, chains=1, draws=200, warmup=150)
    draws = posterior.params["noise_sd"]
    assert (
        abs(
            draws.mean()
            - jaxdeg.fit(data, jaxdeg.model("wiener.M2", noise=True)).params["noise_sd"]
        )
        < draws.std()
    )
    rates = posterior.effects()["rate"].mean((0, 1)).ravel()
    assert abs(np.corrcoef(rates, data.value[data.time == 7])[0, 1]) > 0.8


def test_the_command_line(tmp_path, capsys):
    file, fit = str(tmp_path / "wear.csv"), str(tmp_path / "fit.json")
    model = ["--model", "gamma.M4", "--clock", "linear"]
    draw = "--param beta_t=4 --param rate=4 --units 12 --inspections 12 --lower-limit 2.5"
    assert main(["simulate", *model, *draw.split(), "--resolution", "1", "--out", file]) == 0
    assert (
        main(
            ["fit", file, *model, "--resolution", "1", "--threshold", "30", "--json", "--save", fit]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["life"]["B10"] == pytest.approx(26.6, rel=0.08)
    assert jaxdeg.load(fit).data.censored.min() == -1
    assert main(["fit", file, "--model", "wiener.M2", "--noise"]) == 2
    assert "cannot use censored readings" in capsys.readouterr().err


def test_a_folder_of_version_3_extends(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "sweep-v3", tmp_path / "old")
    stored = pd.read_parquet(folder / "replicates")
    config = json.loads((folder / "manifest.json").read_text())["config"]
    result = quiet(jaxdeg.sweep, config, folder, replications=20)
    np.testing.assert_array_equal(result.replicates().loglik[:8], stored.loglik)
    assert quiet(jaxdeg.fit, result.dataset(3), "wiener.M2").loglik == pytest.approx(
        stored.loglik[3]
    )
