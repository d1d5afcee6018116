"""What works without stress works with it."""

import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.cli.main import main
from tests.stress.test_life import USE, fitted
from tests.support import ROOT, data_path, example, heated, quiet, truth

slow = pytest.mark.slow
FIXTURES = ROOT / "tests" / "fixtures"


def test_a_version_2_file_opens_whole():
    stored, fit = (
        json.loads((FIXTURES / "fit-v2.json").read_text()),
        jaxdeg.load(FIXTURES / "fit-v2.json"),
    )
    assert fit.model.reference == stored["model"]["reference"] == {"temp_k": 320, "maker": "a: old"}
    assert fit.data.history["temp_k"].value.tolist() == stored["data"]["history"]["temp_k"]["value"]
    assert fit.data.conditions["maker"].tolist() == stored["data"]["conditions"]["maker"]
    assert "stress_maker[b]" in fit.summary()
    with pytest.raises(jaxdeg.DataError, match="maker has no level 'c'"):
        fit.lifetime(30, at={"temp_k": 300, "maker": "c"})


@slow
def test_a_version_2_file_refits_to_its_own_likelihood():
    fit = jaxdeg.load(FIXTURES / "fit-v2.json")
    assert jaxdeg.fit(fit.data, fit.model).loglik == pytest.approx(fit.loglik)


@slow
def test_a_version_2_folder_extends(tmp_path):
    folder = shutil.copytree(FIXTURES / "sweep-v2", tmp_path / "old")
    stored, config = (
        pd.read_parquet(folder / "replicates"),
        json.loads((folder / "manifest.json").read_text())["config"],
    )
    result = quiet(jaxdeg.sweep, config, folder, replications=20)
    np.testing.assert_array_equal(result.replicates().B10[:8], stored.B10)
    again = jaxdeg.fit(result.dataset(3), heated("ig.M4"))
    assert again.lifetime(30, at=USE).ppf(0.1) == pytest.approx(stored.B10[3], rel=1e-6)


@slow
def test_every_interval_and_both_samplers_agree():
    fit, options = fitted("ig.M4"), {"of": "B10", "threshold": 15, "at": USE}
    wald, boot = fit.confint(method="wald", **options).iloc[0], fit.bootstrap(999)
    found = [
        fit.confint(method=m, bootstrap=boot, **options)
        for m in ("profile", "percentile", "bc", "t")
    ]
    found.append(fit.confint(information="expected", **options))
    for backend in ("numpyro", "blackjax"):
        posterior = jaxdeg.sample(fit.data, fit.model, backend=backend, chains=2)
        found.append(posterior.interval(**options))
    for table in found:
        limits = table[["lower", "upper"]].to_numpy()[0]
        assert limits == pytest.approx([wald.lower, wald.upper], abs=0.5 * wald.se)
    faster = [x.acceleration({"temp_c": 80})["lower"].item() for x in (fit, posterior)]
    assert faster[1] == pytest.approx(faster[0], rel=0.01)


@slow
def test_the_gradient_of_life_in_a_reading_is_that_of_a_refit():
    fit, options = fitted("ig.M4"), {"threshold": 15, "at": USE}
    lives = []
    for step in (-1e-4, 1e-4):
        data = dataclasses.replace(
            fit.data, value=fit.data.value + step * (np.arange(len(fit.data)) == 10)
        )
        lives.append(jaxdeg.fit(data, fit.model).lifetime(**options).ppf(0.1))
    slope = fit.influence("B10", **options).readings["B10"][10]
    assert slope == pytest.approx((lives[1] - lives[0]) / 2e-4, rel=1e-5)


@slow
def test_tests_of_a_stress_and_of_one_shape():
    model, bent = heated("ig.M4"), heated("ig.M4", shape_by_level=True)
    fit = fitted("ig.M4")
    stress = jaxdeg.lr_test(quiet(jaxdeg.fit, fit.data, "ig.M4"), fit)
    assert (stress.method, stress.df, stress.p_value < 1e-10) == ("chi2", 1, True)
    values = []
    for seed in range(200):
        data = example(model, seed=seed)
        values.append(jaxdeg.lr_test(jaxdeg.fit(data, model), jaxdeg.fit(data, bent)).statistic)
    assert np.mean(values) == pytest.approx(2, abs=4 * 2 / 200**0.5)  # χ² with 2 df
    params = truth(model) | {"shape_ratio": [1, 0.8]}
    data = jaxdeg.simulate(bent, params, fit.data)
    assert jaxdeg.lr_test(jaxdeg.fit(data, model), jaxdeg.fit(data, bent)).p_value < 1e-3


@slow
def test_a_sweep_confirms_the_variance_of_a_planned_test():
    model = heated("ig.M4", reference={"temp_c": 40})
    limits, params = {"temp_c": (50, 90)}, truth(model)
    plan = jaxdeg.plan(
        model, params, units=24, inspections=5, length=5, threshold=30, stress=limits, at=USE
    )
    levels = plan.stress["temp_c"]
    assert (levels.max(), 50 <= levels.min() < 90, plan.gain > 1.05) == (90, True, True)
    assert (levels < 90).sum() > 12  # most units go nearest to the conditions of use
    config = {
        "model": model,
        "replications": 4000,
        "truth": params,
        "design": {"units": 24, "times": plan.times, "stress": plan.stress},
        "targets": {"quantities": "B10", "threshold": 30, "at": USE},
    }
    row = jaxdeg.sweep(config).summary.set_index("parameter").loc["B10"]
    assert (row.truth, row.failed) == (pytest.approx(plan.estimate), 0)
    assert row.rmse == pytest.approx(plan.se, rel=0.06)


@slow
def test_tiny_gamma_steps_at_a_mild_stress_are_not_lost():
    config = {
        "model": heated("gamma.M4", clock="linear"),
        "replications": 400,
        "truth": {"stress_temp_c": 0.8, "beta_t": 0.05, "rate": 1.0},
        "design": {"units": 12, "inspections": 10, "stress": {"temp_c": [40, 70, 100]}},
    }
    row = jaxdeg.sweep(config).summary.iloc[0]
    assert row.failed == 0
    assert abs(row.bias) < 4 * row.bias_se


@slow
def test_from_the_command_line(tmp_path, capsys, monkeypatch):
    def run(*args):
        assert main([*args, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    file = str(data_path("accelerated/stress_relaxation.csv"))
    record = run("predict", file, "--threshold=30", "--at", "temp_c=40")
    b10 = record["life"][0]
    assert record["stress"]["temp_c"]["law"] == "arrhenius"
    gamma = jaxdeg.fit(jaxdeg.read(file), jaxdeg.model("gamma.M4", stress=["temp_c"]))
    by_gamma = gamma.lifetime(30, at={"temp_c": 40}).ppf(0.1)  # which has the lowest AIC
    assert b10["lower"] < by_gamma == pytest.approx(99227.1, rel=1e-5) and by_gamma < b10["upper"]

    flags = ["--model=ig.M4", "--stress=temp_c=arrhenius", "--threshold=30"]
    record = run("fit", file, *flags, "--save=fit.json", "--report=levels.html")
    assert [row["temp_c"] for row in record["life_by_level"]] == [65, 85, 100]
    assert "--at temp_c=" in record["life_notes"][0]
    assert "each tested level" in (tmp_path / "levels.html").read_text(encoding="utf-8")
    (tmp_path / "use.csv").write_text("hours,Temp_C\n1,40\n")
    record = run("fit", file, *flags, "--at=use.csv", "--report=use.html")
    assert record["life"]["B10"] == pytest.approx(94667.3, rel=1e-5)
    assert "outside the tested range" in (tmp_path / "use.html").read_text(encoding="utf-8")

    design = ["--units=6", "--inspections=4"]
    assert main(["simulate", "fit.json", *design, "--levels=temp_c=50,70", "--out=new.csv"]) == 0
    assert jaxdeg.read("new.csv").stresses["temp_c"].tolist() == [50, 70]
    assert (
        len(
            run("predict", "fit.json", "new.csv", "--threshold=30", "--intervals=wald")[
                "remaining_life"
            ]
        )
        == 6
    )
    plan = run("plan", "fit.json", *design, "--length=2000", "--threshold=30", "--at=temp_c=40")
    assert len(plan["stress"]["temp_c"]) == 6


@slow
def test_the_automatic_choice_follows_the_ovens_of_device_b(capsys):
    """Their own medians are over 4,000 h, 808 h and 208 h. Pooled, the median came out as 1,005."""
    assert (
        main(["fit", str(data_path("accelerated/device_b.csv")), "--threshold=-0.5", "--json"]) == 0
    )
    cool, warm, hot = json.loads(capsys.readouterr().out)["life_by_level"]
    assert cool["median"] > 4000
    assert warm["B10"] < 808 < warm["B90"]
    assert hot["B10"] < 208 < hot["B90"]
