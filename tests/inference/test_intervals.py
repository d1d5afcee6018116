import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxdeg
from jaxdeg.core.parameters import Transform
from jaxdeg.inference import information
from tests.support import example, quiet, real_fit, truth

slow = pytest.mark.slow


@pytest.mark.xdist_group("contaminants.csv-block.both-linear")
def test_the_authors_standard_errors():
    fit = real_fit("contaminants.csv", "block.both", "linear")
    ratios = lambda p: 5e9 * p["mu"][:2] / p["mu"][2]  # noqa: E731
    table = fit.confint(of=["mu", "sd", "corr", "omega", "kappa", ratios], information="expected")
    expected = [
        0.100853,
        0.172147,
        0.170895,
        0.014070,
        0.025608,
        0.024996,
        0.004947,
        0.015507,
        0.007355,
        0.044505,
        0.014788,
    ]
    np.testing.assert_allclose(table["se"][:-2], expected, atol=1e-6)
    np.testing.assert_allclose(table["se"][-2:], [2.713181e7, 2.205927e7], rtol=1e-5)


@slow
@pytest.mark.parametrize("name", ["ig.M0", "wiener.M0", "block.both"])
def test_exact_expected_information_is_the_variance_of_the_score(x64, name):
    model = jaxdeg.model(name, clock="power")
    arrays, params = model.prepare(example(model, ragged=True, inspections=5)), truth(model)

    @jax.jit
    def both(keys):
        transform = Transform(model.parameters(arrays))
        theta = transform.coordinates(params)
        score = jax.grad(
            lambda t, key: model.log_likelihood(
                transform.params(t), model.simulate(key, params, arrays)
            )
        )
        return information.expected(model, transform, theta, arrays), jax.lax.map(
            lambda key: score(theta, key), keys
        )

    exact, scores = map(np.asarray, both(jax.random.split(jax.random.key(0), 20_000)))
    white = np.linalg.solve(np.linalg.cholesky(exact), scores.T)
    assert np.abs(np.cov(white) - np.eye(len(exact))).max() < 0.05


@pytest.mark.xdist_group("laser.csv-ig.M3-power")
class TestOnTheLasers:
    @pytest.fixture
    def fit(self):
        return real_fit("laser.csv", "ig.M3", "power")

    def drop(self, fit, complete):
        """Twice the fall in log-likelihood, maximised by SciPy over what `complete` leaves free."""
        value = jax.jit(fit.model.log_likelihood)
        best = optimize.minimize(
            lambda x: -float(value(complete(np.exp(x)), fit.arrays)),
            np.zeros(3),
            method="Nelder-Mead",
            options={"xatol": 1e-7, "fatol": 1e-9},
        )
        return 2 * (fit.loglik + best.fun)

    def test_profile_limits_are_where_the_likelihood_has_dropped(self, fit, x64):
        table = fit.confint(0.9, "profile")
        assert list(table.index) == list(fit.params)
        assert set(table["method"]) == {"profile"}
        for limit in table.loc["sigma2", ["lower", "upper"]]:

            def free(x, limit=limit):
                beta = 34 * x[1] / 4000 ** x[0]
                return {"alpha_t": x[0], "beta_t": beta, "kappa": 4 * x[2], "sigma2": limit}

            assert self.drop(fit, free) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-4)

    @slow
    def test_profiles_of_a_quantile_and_of_the_reliability_agree(self, fit):
        b10 = fit.confint(method="profile", of="B10", threshold=10).iloc[0]
        band = fit.reliability([b10.lower, b10.upper, 0], 10, method="profile")
        np.testing.assert_allclose([band.lower.iloc[0], band.upper.iloc[1]], 0.9, atol=1e-5)
        assert band.loc[0, ["estimate", "lower", "upper"]].tolist() == [1, 1, 1]

    def test_the_bootstraps_follow_their_definitions(self, fit):
        boot = fit.bootstrap(199, seed=3)
        draws, wald = np.sort(boot.params["alpha_t"]), fit.confint(of="alpha_t").iloc[0]
        rows = {
            m: fit.confint(method=m, of="alpha_t", bootstrap=boot).iloc[0]
            for m in ("percentile", "bc", "t")
        }
        assert [rows["percentile"].lower, rows["percentile"].upper] == [draws[4], draws[194]]
        shift = 2 * stats.norm.ppf((draws < wald.estimate).mean())
        assert (draws <= rows["bc"].upper).sum() == pytest.approx(
            200 * stats.norm.cdf(shift + 1.96), abs=1
        )
        np.testing.assert_allclose(
            [rows["t"].lower, rows["t"].upper], [wald.lower, wald.upper], atol=0.6 * wald.se
        )

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"level": 95}, "between 0 and 1"),
            ({"method": "bca"}, "Did you mean 'bc'"),
            ({"of": "kapa"}, "Did you mean 'kappa'"),
            ({"of": "B10"}, "needs a threshold"),
            ({"of": lambda p: np.log(p["kappa"])}, r"jax\.numpy"),
        ],
    )
    def test_bad_requests(self, fit, options, message):
        with pytest.raises(jaxdeg.DataError, match=message):
            fit.confint(**options)


@slow
def test_wald_gives_way_to_the_profile_on_a_boundary():
    with pytest.warns(jaxdeg.FitWarning, match="Wald interval is not valid"):
        table = real_fit("coating.csv", "ig.M0", "power").confint()
    assert table["method"].tolist() == ["wald"] * 5 + ["profile"]
    assert table.loc["sigma2", "lower"] == 0 < table.loc["sigma2", "upper"] < 0.1


@slow
def test_intervals_on_a_system_and_on_remaining_life():
    fit = jaxdeg.fit(example("wiener.M2", units=30), "wiener.M2")
    row = quiet(
        fit.confint, method="bc", of="median", threshold=[90, 90, 90], unit=1, replications=99
    ).iloc[0]
    assert row.estimate == pytest.approx(fit.remaining_life(1, [90, 90, 90]).median())
    assert 0.9 * row.estimate < row.lower < row.estimate < row.upper < 1.1 * row.estimate


@slow
def test_the_recommended_intervals_cover():
    """experiments/coverage.py measures every method and family."""
    config = {"model": "ig.M3", "replications": 1000, "truth": truth(jaxdeg.model("ig.M3"))}
    config |= {
        "design": {"units": 24, "inspections": 11},
        "intervals": {"method": "t", "replications": 119},
    }
    np.testing.assert_allclose(
        jaxdeg.sweep(config).summary.coverage, 0.95, atol=3 * (0.95 * 0.05 / 1000) ** 0.5
    )


@slow
def test_a_wiener_quantile_has_a_standard_error_and_a_profile():
    fit = jaxdeg.fit(example("wiener.M2", units=30), "wiener.M2")
    asked = {"of": "B10", "threshold": 90, "signal": "signal1"}
    wald, profile = (quiet(fit.confint, method=m, **asked).iloc[0] for m in ("wald", "profile"))
    assert wald.method == "wald"
    np.testing.assert_allclose(
        [profile.lower, profile.upper], [wald.lower, wald.upper], atol=wald.se
    )


@pytest.mark.slow
def test_the_profile_of_a_life_with_no_spread_is_that_of_the_crossing():
    model = jaxdeg.model("path.linear", random=[], destructive=False)
    line = {"level": 10.0, "rate": 1.0, "noise_sd": 0.3}
    fit = jaxdeg.fit(jaxdeg.simulate(model, line, units=1, times=range(1, 30)), model)
    asked = {"median": "median", "crossing": lambda p: (30 - p["level"]) / p["rate"]}
    life, crossing = fit.confint(method="profile", of=asked, threshold=30).iloc[:, :3].to_numpy()
    np.testing.assert_allclose(life, crossing, rtol=1e-6)


@pytest.mark.slow
def test_a_limit_where_the_gauge_just_explains_the_spread_of_first_readings(x64):
    """With no other spread, the rate and the error are all that is left to search by hand."""
    line = {"rate": 1, "level": 0, "cov": [[1e-6]], "noise_sd": 0.5}
    model, design = jaxdeg.model("path.linear", random=["rate"]), {"units": 10, "seed": 7}
    data = jaxdeg.simulate(model, line, times=range(1, 11), **design)
    fit = quiet(jaxdeg.fit, data, jaxdeg.model("wiener.M2", noise=True))
    assert set(fit.at_boundary) == {"cov", "sigma2"}
    first, loglik = data.value[data.time == 0], jax.jit(fit.model.log_likelihood)

    def b10(sd, rate, shift=0.0, scale=1.0):
        true = (first - first.mean()) * np.sqrt(max(scale**2 - sd**2 / first.var(), 0))
        return (15 - first.mean() - shift - np.sort(true)[-2:].mean()) / rate

    def longest(sd):
        def excess(rate):
            params = fit.params | {"mu_b": np.array([rate]), "noise_sd": np.float64(sd)}
            return loglik(params, fit.arrays) - fit.loglik + stats.chi2.ppf(0.95, 1) / 2

        return b10(sd, optimize.brentq(excess, 0.5, fit.params["mu_b"][0]))

    own, step = (fit.params["noise_sd"].item(), fit.params["mu_b"].item()), 1.96 / np.sqrt(9)
    by_profile = max(map(longest, np.linspace(own[0], first.std(), 20)))
    by_starts = b10(*own, shift=-step * first.std()), b10(*own, scale=np.exp(-step / np.sqrt(2)))
    best = b10(*own) * np.exp(np.linalg.norm(np.log([by_profile, *by_starts]) - np.log(b10(*own))))
    found = quiet(fit.confint, of=["B10"], threshold=15, method="profile")["upper"].iloc[0]
    assert found == pytest.approx(best, rel=1e-3)
