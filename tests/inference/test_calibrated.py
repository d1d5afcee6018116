"""Calibrated and one-sided limits."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxdeg
from jaxdeg.cli.main import main
from tests.support import example, jit

slow = pytest.mark.slow


@slow
def test_it_reaches_the_exact_limits_of_a_normal_sample():
    """For specimens about a line through 0, Student's t and the noncentral t are exact."""
    times = np.repeat([1.0, 2.0], 3)
    values = 10 * times + np.random.default_rng(0).normal(size=6)
    data = jaxdeg.read(pd.DataFrame({"unit": range(6), "time": times, "value": values}))
    model = jaxdeg.model("path.linear", fixed={"level": 0}, positive=[])
    fit, mean = jaxdeg.fit(data, model), times @ values / 15
    error = np.sqrt(((values - mean * times) ** 2).sum() / 5 / 15)
    how = {"method": "calibrated", "replications": 7999}
    limits = fit.confint(of="rate", **how).iloc[0, 1:3].to_numpy(float)
    np.testing.assert_allclose(stats.t.cdf((limits - mean) / error, 5), [0.025, 0.975], atol=0.006)

    def chances(table):
        shifts = stats.norm.ppf(table.iloc[0, 1:3].to_numpy(float)) * 15**0.5
        return stats.nct.sf((11 - mean) / error, 5, shifts)

    asked = {"of": "R(1)", "threshold": 11}
    np.testing.assert_allclose(chances(fit.confint(**asked, **how)), [0.025, 0.975], atol=0.006)
    assert chances(fit.confint(**asked, method="profile"))[0] > 0.05  # the unsafe side


@pytest.fixture(scope="module")
def fit():
    return jaxdeg.fit(example("ig.M3"), "ig.M3")


@pytest.mark.xdist_group("calibrated")
class TestOnOneFit:
    @pytest.mark.parametrize("method", ["wald", "profile", pytest.param("calibrated", marks=slow)])
    def test_one_sided_limits(self, fit, method):
        asked = {"of": "B10", "threshold": 30, "method": method, "replications": 399}
        both = fit.confint(0.9, **asked).iloc[0]
        lower, upper = (fit.confint(side=side, **asked).iloc[0] for side in ("lower", "upper"))
        assert (lower["lower"], upper["upper"]) == pytest.approx((both["lower"], both["upper"]))
        assert (lower["upper"], upper["lower"], lower["method"]) == (np.inf, 0, method)

    def test_wald_warns_on_life_with_few_units(self, fit):
        with pytest.warns(jaxdeg.FitWarning, match="only 12 units.*calibrated"):
            fit.confint(of="B10", threshold=30, method="wald")

    @slow
    def test_python_and_the_commands_share_one_policy(self, fit, tmp_path, capsys):
        fit.save(tmp_path / "fit.json")
        assert main(["predict", str(tmp_path / "fit.json"), "--threshold", "30", "--json"]) == 0
        printed, ends = json.loads(capsys.readouterr().out), ["lower", "upper"]
        own = fit.confint(of="B10", threshold=30).iloc[0]
        assert own["method"] == "calibrated"
        assert own[ends].tolist() == pytest.approx([printed["life"][0][x] for x in ends])
        left = fit.confint(of="B10", threshold=30, unit=1).iloc[0]
        assert left["lower"] == pytest.approx(printed["remaining_life"][0]["B10 lower"])
        assert set(fit.confint()["method"]) == {"wald"}

    def test_a_band_is_profiled(self, fit):
        band = fit.reliability([12.0, 18.0], 30)
        assert set(band["method"]) == {"profile"} and (band["lower"] < band["upper"]).all()

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"side": "low"}, "Did you mean 'lower'"),
            ({"side": "lower", "level": 0.4}, "above 0.5"),
            ({"method": "calibrated", "replications": 20}, "at least 39"),
        ],
    )
    def test_bad_requests(self, fit, options, message):
        with pytest.raises(jaxdeg.DataError, match=message):
            fit.confint(**options)

    @slow
    def test_a_quantile_and_the_reliability_there_agree(self, fit):
        table = fit.confint(of=["B10", "mean"], threshold=30, method="calibrated")
        lower = table.loc["B10", "lower"]
        assert lower < fit.confint(of="B10", threshold=30, method="profile")["lower"].item()
        band = fit.reliability([lower], 30, method="calibrated")
        assert band["lower"].item() == pytest.approx(0.9, abs=0.01)
        assert (table["lower"] < table["estimate"]).all()


@slow
def test_in_a_sweep_the_lower_limit_misses_as_often_as_it_should(tmp_path):
    """Six units at the lasers' estimates, at a level that a few hundred replicates can test."""
    config = {
        "model": "ig.M3",
        "replications": 160,
        "truth": {"alpha_t": 1.0, "beta_t": 0.0086, "kappa": 4.3, "sigma2": 0.58},
        "design": {"units": 6, "inspections": 16, "length": 4000},
        "targets": {"quantities": ["B10"], "threshold": 10},
        "intervals": {"method": "calibrated", "level": 0.6, "replications": 31},
    }
    result = jaxdeg.sweep(config, tmp_path)
    truth = result.summary.set_index("parameter").loc["B10", "truth"]
    assert (result.replicates()["B10:lower"] > truth).mean() == pytest.approx(0.2, abs=0.09)


@slow
@pytest.mark.parametrize("seed", [302, 488, 544])
def test_a_profile_that_leaves_a_boundary(seed):
    """In these data sets sigma2 is about 0, and the best fit at the limit has it well above."""
    truth = {"alpha_t": 0.99855, "beta_t": 0.0085887, "kappa": 4.3145, "sigma2": 0.57605}
    data = jaxdeg.simulate("ig.M3", truth, units=6, times=np.arange(1, 17) * 250.0, seed=seed)
    fit = jaxdeg.fit(data, "ig.M3")
    lower = fit.confint(of="B10", threshold=10, method="profile")["lower"].item()
    passage = fit.lifetime(10).passage

    def params(x):
        alpha, clock, kappa = np.exp(x[:3])
        return {
            "alpha_t": alpha,
            "beta_t": clock / 4000**alpha,
            "kappa": kappa,
            "sigma2": x[3] ** 2,
        }

    with jax.enable_x64(True):
        loglik, sf = jit(lambda p: fit.model.log_likelihood(p, fit.arrays)), jit(passage.sf)
        best = optimize.minimize(
            lambda x: -float(loglik(params(x))),
            [0.0, 3.5, 1.5, 0.5],
            method="SLSQP",
            bounds=[(-0.3, 0.3), (2.5, 4.5), (0.5, 2.5), (0.1, 1.5)],
            constraints={"type": "eq", "fun": lambda x: float(sf(params(x), lower)) - 0.9},
        )
    assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)
