import dataclasses

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxdeg
from jaxdeg.life.crossing import fixed_gap_tails, random_gap_tails
from tests import oracles
from tests.support import example, gaussian_truth, quiet, real_fit, truth


def gappy(model):
    frame = example(model, ragged=True).to_frame()
    return jaxdeg.read(frame[(frame.unit != 2) | (frame.signal != "signal2")])


@pytest.mark.parametrize(
    ("name", "clock", "ragged"),
    [
        ("wiener.M0", "power", True),
        ("wiener.M0", "power", False),
        ("wiener.M2", "linear", True),
        ("wiener.M4", "linear", True),
    ],
)
def test_likelihood_is_a_dense_normal(x64, name, clock, ragged):
    model = jaxdeg.model(name, clock=clock)
    data = gappy(model) if ragged else jaxdeg.read(example(model).to_frame().query("time > 0"))
    arrays = model.prepare(data)
    assert (arrays.summary is None) == ragged
    expected = oracles.wiener_log_likelihood(truth(model), data, name == "wiener.M2")
    assert jax.jit(model.log_likelihood)(truth(model), arrays) == pytest.approx(expected, abs=1e-8)


@pytest.mark.xdist_group("irled_after_burn_in.csv-wiener.M0-power")
class TestOnTheLeds:
    @pytest.fixture
    def fit(self):
        return real_fit("irled_after_burn_in.csv", "wiener.M0", "power")

    def test_system_reliability(self, fit):
        life, times = fit.lifetime({"PC2": 50, "PC1": 70}), [40, 60, 80, 120]
        np.testing.assert_allclose(life.sf(times), [0.99618, 0.80455, 0.40927, 0.06796], atol=1e-4)
        assert 0 < life.error(80) < 1e-4
        assert 0 < life.never_fails < 1e-4

    def test_the_summary_names_the_singular_covariance(self, fit):
        assert fit.at_boundary == ("cov",)
        for words in (
            "cov is singular",
            "sd[rate PC2]",
            "corr[level PC1, rate PC2]",
            "corr[rate PC1, rate PC2]",
        ):
            assert words in fit.summary()

    def test_distributions_are_those_of_the_dense_normal(self, fit):
        one, p = fit.data.only(4), fit.params
        n = len(one)
        mean, cov, link = oracles.wiener_law(
            p, np.append(one.time, [90, 90]), np.append(one.signal, [0, 1])
        )
        np.testing.assert_allclose(fit.distribution(90).cov, cov[n:, n:])
        np.testing.assert_allclose(fit.moments([90])["mean"], mean[n:])
        given = fit.distribution(90, given={"PC2": 30.0})
        assert given.mean["PC1"] == pytest.approx(
            mean[n] + cov[n, -1] / cov[-1, -1] * (30 - mean[-1])
        )
        np.testing.assert_allclose(
            fit.distribution(90, change=True).mean, p["mu_b"] * 90 ** p["power"]
        )

        gain = np.linalg.solve(cov[:n, :n], cov[:n, n:]).T
        future = fit.distribution(90, unit=4)
        np.testing.assert_allclose(future.mean, mean[n:] + gain @ (one.value - mean[:n]))
        np.testing.assert_allclose(future.cov, cov[n:, n:] - gain @ cov[:n, n:])
        renamed = jaxdeg.read(one.to_frame().assign(unit="new").iloc[::-1])
        band = fit.forecast("new", [90], 0.9, data=renamed)
        np.testing.assert_allclose(band.upper, stats.norm(future.mean, future.sd).ppf(0.95))

        steps = np.diff(np.eye(n), axis=0)[np.diff(one.signal) == 0]
        for using, keep in {
            "both": np.eye(n),
            "levels": np.eye(n)[one.time == 0],
            "increments": steps,
        }.items():
            cross = keep @ link[:n, 2:]
            gain = np.linalg.solve(keep @ cov[:n, :n] @ keep.T, cross).T
            rates = fit.rates(4, using=using)
            np.testing.assert_allclose(rates.mean, p["mu_b"] + gain @ keep @ (one.value - mean[:n]))
            np.testing.assert_allclose(rates.cov, p["cov"][2:, 2:] - gain @ cross)
        np.testing.assert_allclose(fit.effects().loc[4].rate, fit.rates(4).mean)

    def test_bad_questions(self, fit):
        with pytest.raises(jaxdeg.DataError, match="threshold for each signal"):
            fit.lifetime(70)
        with pytest.raises(jaxdeg.DataError, match="already passed: in PC2, unit 4"):
            fit.remaining_life(4, [200, 3])
        with pytest.raises(jaxdeg.DataError, match="does not take usage_rate"):
            fit.lifetime([70, 50], usage_rate=1)


@pytest.mark.xdist_group("wiener-life")
class TestLifeAgainstSimulatedPassages:
    PARAMS = gaussian_truth(jaxdeg.model("wiener.M0"), 2) | {"mu_b": np.array([3.0, -2.5])}
    LIMITS, SIGN = np.array([12.0, -4]), np.array([1, -1])

    @pytest.fixture
    def fit(self):
        data = jaxdeg.simulate("wiener.M0", self.PARAMS, units=12, times=[0.3, 0.6, 1.0])
        return dataclasses.replace(quiet(jaxdeg.fit, data, "wiener.M0"), params=self.PARAMS)

    def check(self, life, start, rates, signals):
        times, sign, rng = [1.0, 2, 3, 5], self.SIGN[signals], np.random.default_rng(1)
        root = np.diag(np.sqrt(self.PARAMS["sigma2"][signals]))
        share = oracles.surviving_share(
            start[:, signals] * sign,
            rates[:, signals] * sign,
            root,
            self.LIMITS[signals] * sign,
            times,
            500,
            rng,
        )
        sf = life.sf(times)
        assert (np.abs(sf - share) < 4 * np.sqrt(sf * (1 - sf) / len(start))).all()

    @pytest.mark.parametrize("signals", [[0, 1], [1]])
    def test_population(self, fit, signals):
        mean = np.append(self.PARAMS["mu_a"], self.PARAMS["mu_b"])
        draws = np.random.default_rng(0).multivariate_normal(mean, self.PARAMS["cov"], 60_000)
        life = fit.lifetime(self.LIMITS, signal=[fit.data.signals[j] for j in signals])
        self.check(life, draws[:, :2], draws[:, 2:], signals)
        assert life.never_fails == pytest.approx(life.sf(1e9), rel=1e-6)

    def test_remaining(self, fit):
        rates, one = fit.rates(1), fit.data.only(1)
        draws = np.random.default_rng(0).multivariate_normal(rates.mean, rates.cov, 60_000)
        last = np.tile(one.value[one.time == 1], (len(draws), 1))
        self.check(fit.remaining_life(1, self.LIMITS), last, draws, [0, 1])

    @pytest.mark.slow
    def test_the_mean_is_conditioned_as_stated(self, fit):
        life = fit.lifetime(-4, signal="signal2")
        limit = 100 * life.ppf((1 - life.never_fails) / 2)
        area = integrate.quad(lambda t: life.sf(t) - life.sf(limit), 0, limit, points=[1, 5, 20])[0]
        assert life.mean() == pytest.approx(area / life.cdf(limit), rel=1e-7)

    @pytest.mark.slow
    def test_the_system_life_is_differentiable(self, fit, x64):
        passage = fit.lifetime(self.LIMITS).passage
        b10 = jax.jit(
            jax.value_and_grad(
                lambda s: passage.quantile(self.PARAMS | {"cov": s * self.PARAMS["cov"]}, 0.1)
            )
        )
        assert b10(1.0)[1] == pytest.approx(float(b10(1.001)[0] - b10(0.999)[0]) / 0.002, rel=1e-4)


@pytest.mark.parametrize(("gap_sd", "sigma2"), [(3.0, 1.0), (3.0, 1e-3), (0.01, 1.0)])
def test_the_integral_over_the_initial_level(x64, gap_sd, sigma2):
    """With a known rate, so that the integrand is the inverse Gaussian law and can be sharp."""

    def alive(gap):
        return stats.invgauss.sf(3, sigma2 / (2 * gap), scale=gap**2 / sigma2) * stats.norm.pdf(
            gap, 6.1, gap_sd
        )

    expected = integrate.quad(
        alive, max(1e-9, 6.1 - 9 * gap_sd), 6.1 + 9 * gap_sd, points=[6.05], limit=200
    )[0]
    got = jax.jit(random_gap_tails)(np.array([6.1, 2]), np.diag([gap_sd**2, 0]), sigma2, 3.0)
    assert np.exp(got[0]) == pytest.approx(expected, abs=1e-7)


def test_a_known_level_needs_no_integral(x64):
    gap, rate, variance, sigma2, clock = np.exp(np.random.default_rng(0).normal(size=(5, 200)))
    mean = np.column_stack([gap - 0.2, rate - 0.3])  # some have failed, and some drift away
    given = mean, variance[:, None, None] * np.diag([0.0, 1.0]), sigma2, clock
    fixed, random = (jax.jit(jax.vmap(f))(*given) for f in (fixed_gap_tails, random_gap_tails))
    np.testing.assert_allclose(np.exp(fixed), np.exp(random), rtol=1e-8, atol=1e-12)


@pytest.mark.slow
def test_nine_signals_and_thirty_units():
    params = gaussian_truth(jaxdeg.model("wiener.M0"), 9) | {"sigma2": np.full(9, 6.0)}
    for seed in range(3):
        data = jaxdeg.simulate("wiener.M0", params, units=30, times=range(1, 16), seed=seed)
        fit = jaxdeg.fit(data, "wiener.M0")
        assert (fit.converged, fit.n_params) == (True, 198)
        assert fit.loglik == pytest.approx(oracles.wiener_log_likelihood(fit.params, data))


@pytest.mark.slow
def test_m4_with_exactly_proportional_levels_is_flagged():
    params = truth(jaxdeg.model("wiener.M4"))
    params["cov"][:3, :3] -= 0.3 * np.eye(3)
    data = jaxdeg.simulate("wiener.M4", params, units=20, times=range(1, 11))
    for method in ("auto", "em"):
        fit = jaxdeg.fit(data, "wiener.M4", method=method)
        assert (fit.converged, fit.at_boundary) == (True, ("cov",))
        assert "held at its floor" in fit.summary()
    with pytest.raises(jaxdeg.DataError, match=r"follow exactly.*wiener\.M4"):
        jaxdeg.fit(data, "wiener.M0")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wiener.M0", "wiener.M2", "wiener.M4"])
def test_units_of_measure_change_nothing(name):
    model = jaxdeg.model(name, clock="power")
    data = gappy(model)
    frame = data.to_frame()
    by = np.where(frame.signal == "signal1", -1e6, 1e-6)
    other = jaxdeg.fit(
        jaxdeg.read(frame.assign(time=frame.time * 1e6, value=frame.value * by)), model
    )
    assert other.converged
    np.testing.assert_allclose(
        other.params["power"], jaxdeg.fit(data, model).params["power"], rtol=1e-6
    )


def test_data_that_a_variant_cannot_take():
    with pytest.raises(
        jaxdeg.DataError, match=r"Too few units.*at least 7.*smaller variant: wiener\.M1"
    ):
        jaxdeg.fit(example("wiener.M0", units=5), "wiener.M0")
    with pytest.raises(jaxdeg.DataError, match=r"all equal.*wiener\.M2"):
        jaxdeg.fit(example("wiener.M2"), "wiener.M0")
    with pytest.raises(jaxdeg.DataError, match="cov must be symmetric"):
        jaxdeg.simulate("wiener.M1", truth(jaxdeg.model("wiener.M0")), example("wiener.M2"))
