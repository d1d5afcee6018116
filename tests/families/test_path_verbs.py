"""General paths through the rest of the package: intervals, tests, plans, chains and reports."""

import json

import jax
import numpy as np
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.cli.main import main
from tests.families.test_path import AMPLIFIER, DROP, ROWS, real, together
from tests.support import data_path, example, heated, quiet

pytestmark = pytest.mark.slow


@together
def test_device_b_gets_everything(tmp_path):
    data, model = real("device_b"), jaxdeg.model(ROWS[0]["model"], **ROWS[0]["options"])
    fit, life = jaxdeg.fit(data, model), {"threshold": -0.5, "at": {"temp_c": 80}}
    by_em = jaxdeg.fit(data, model, method="em", polish=False)
    assert (by_em.converged, by_em.loglik) == (True, pytest.approx(fit.loglik, abs=1e-3))

    crossed = fit.crossings(-0.5)
    for level in (195, 237):
        seen = crossed.query("temp_c == @level")["time"].median()
        assert fit.lifetime(-0.5, at={"temp_c": level}).median() == pytest.approx(seen, rel=0.1)

    boot = fit.bootstrap(200)
    assert boot.failed == 0
    error = fit.confint(of="stress_temp_c")["se"].item()
    assert error == pytest.approx(boot.params["stress_temp_c"].std(), rel=0.2)
    limits = [
        fit.confint(of="B10", method=x, bootstrap=boot, **life).iloc[0] for x in ("profile", "bc")
    ]
    assert limits[0]["lower"] == pytest.approx(limits[1]["lower"], rel=0.2)

    fit.save(tmp_path / "fit.json")
    assert jaxdeg.load(tmp_path / "fit.json").summary() == fit.summary()
    jaxdeg.write_report(fit, tmp_path / "r.html", **life)
    assert "Remaining life" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_variance_of_zero_is_a_named_boundary_with_a_test():
    small, large = (jaxdeg.model("path.linear", random=x) for x in (["rate"], ["level", "rate"]))
    ends = 0
    for seed in range(6):
        data = example(small, seed=seed)
        fits = [jaxdeg.fit(data, model) for model in (small, large)]
        test = jaxdeg.lr_test(*fits)
        assert (test.method, test.df) == ("mixture", 2) and test.p_value > 1e-3
        assert fits[1].at_boundary in ((), ("cov",))
        ends += any("cov is singular" in note for note in fits[1].notes) and bool(
            fits[1].at_boundary
        )
    assert ends


def test_paths_and_processes_are_ranked_given_the_first_readings():
    model = jaxdeg.model("path.linear", random=["level", "rate"], positive=[])
    data = example(model)
    fit, table = jaxdeg.fit(data, model), quiet(jaxdeg.compare, data, [model, "wiener.M2"])
    sd = np.sqrt(fit.params["cov"][0, 0] + fit.params["noise_sd"] ** 2)
    first = stats.norm.logpdf(data.value[data.time == 0], fit.params["level"], sd).sum()
    assert list(table.index) == ["path.linear", "wiener.M2"]
    assert table["loglik"].iloc[0] == pytest.approx(fit.loglik - first)


BOND = heated(
    "path.linear", "rate", response="log", clock="sqrt", direction=-1, reference={"temp_c": 50}
)
GLUE = {"stress_temp_c": 0.636, "level": 4.47, "rate": 0.102, "noise_sd": 0.158}


def test_a_planned_destructive_test_has_the_error_that_a_sweep_finds():
    life = {"threshold": 40, "at": {"temp_c": 25}}
    plan = jaxdeg.plan(
        BOND, GLUE, units=88, inspections=4, length=16, stress={"temp_c": (50, 70)}, **life
    )
    assert plan.gain > 1
    design = {"units": 88, "times": plan.times, "stress": plan.stress}
    config = {
        "model": BOND,
        "truth": GLUE,
        "design": design,
        "targets": life | {"quantities": "B10"},
    }
    sweep = jaxdeg.sweep(config, replications=2000)
    assert sweep.summary["failed"].max() == 0
    assert np.log(sweep.replicates()["B10"]).std() == pytest.approx(
        plan.se / plan.estimate, rel=0.1
    )


def test_a_plan_and_a_sweep_with_random_parameters():
    plan = jaxdeg.plan(AMPLIFIER, DROP, units=30, inspections=8, length=4000, threshold=-0.5)
    design = {"units": 30, "times": plan.times}
    config = {
        "model": AMPLIFIER,
        "truth": DROP,
        "design": design,
        "targets": {"threshold": -0.5, "quantities": "B10"},
    }
    row = jaxdeg.sweep(config, replications=300).summary.set_index("parameter").loc["B10"]
    assert (row["failed"], row["rmse"]) == (0, pytest.approx(plan.se, rel=0.15))


@pytest.mark.parametrize("random", [[], ["rate"]], ids=str)
def test_nuts_agrees_with_the_maximum(random):
    model = jaxdeg.model("path.exponential", random=random)
    data = example(model)
    draws = quiet(jaxdeg.sample, data, model, chains=1, draws=300, warmup=200).params["rate"]
    row = jaxdeg.fit(data, model).confint(of="rate").iloc[0]
    assert abs(draws.mean() - row["estimate"]) < row["se"] / 2
    assert draws.std() == pytest.approx(row["se"], rel=0.4)


def test_bond_b_needs_no_model_named(tmp_path, capsys):
    file, page = data_path("accelerated/adhesive_bond_b.csv"), tmp_path / "r.html"
    assert (
        main(
            [
                "fit",
                str(file),
                "--threshold",
                "40",
                "--at",
                "temp_c=25",
                "--json",
                "--report",
                str(page),
            ]
        )
        == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert (record["model"], record["response"], record["clock"]) == ("path.linear", "log", "sqrt")
    assert record["life"]["B10"] == pytest.approx(1479.7094, rel=1e-6)
    assert '<td class="n">1500</td>' in page.read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_curve_that_has_no_reverse_gradient_is_bootstrapped():
    def late(t, rate, onset=2.5):
        return rate * jax.numpy.where(t > onset, jax.numpy.sqrt(t - onset) ** 3, 0.0)

    model, values = jaxdeg.model(jaxdeg.Path(late)), {"rate": 1.0, "onset": 2.5, "noise_sd": 0.2}
    data = jaxdeg.simulate(model, values | {"cov": [[0.04]]}, units=10, times=range(11))
    fit = jaxdeg.fit(data, model)
    assert fit.converged and fit.bootstrap(32).failed == 0
