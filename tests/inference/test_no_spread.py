"""Limits where the units may not differ at all, against a profile that is written out here."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxdeg
from jaxdeg.inference import one_fit
from tests.support import example, quiet

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("no spread")]
TIMES, THRESHOLD = np.arange(0.0, 1001, 100), 10
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


def readings(seed, spread):
    rng = np.random.default_rng(seed)
    return 0.01 * np.exp(spread * rng.normal(size=(8, 1))) * TIMES + 0.5 * rng.normal(size=(8, 11))


def fitted(values):
    frame = pd.DataFrame(
        {"unit": np.repeat(range(8), 11), "time": np.tile(TIMES, 8), "value": values.ravel()}
    )
    return jaxdeg.fit(jaxdeg.read(frame), jaxdeg.model("path.linear", random=["rate"]))


def root(fit, values, time, share):
    """√(2·drop) of the likelihood, given that this share fails by this time."""

    def cost(free):
        level, noise, sd = free[0], np.exp(free[1]), abs(free[2]) / 10
        rates = (THRESHOLD - level) / time * np.exp(sd * (NODES + special.ndtri(share)))
        logs = stats.norm.logpdf(values[:, None], level + rates[:, None] * TIMES, noise).sum(-1)
        return -special.logsumexp(logs, 1, WEIGHTS / WEIGHTS.sum()).sum()

    least = optimize.minimize(cost, [0.1, -0.7, 0.3], method="Nelder-Mead", tol=1e-5).fun
    return np.sqrt(2 * (fit.loglik + least))


@pytest.mark.parametrize("seed", range(6))
def test_the_limits_of_b10_and_of_a_chance_lie_on_the_profile(seed):
    values = readings(seed, [0, 0.02, 0.04][seed % 3])
    fit = fitted(values)
    life = fit.confint(of="B10", threshold=THRESHOLD, method="profile").iloc[0]
    for limit in (life.lower, life.upper):
        assert root(fit, values, limit, 0.1) == pytest.approx(1.96, abs=0.02)
    chance = fit.confint(of=f"R({life.lower})", threshold=THRESHOLD, method="profile").iloc[0]
    assert chance.lower == pytest.approx(0.9, abs=3e-3)
    assert chance.upper > chance.estimate - 1e-9


@pytest.mark.filterwarnings("ignore:The estimate of cov is on the boundary")
def test_a_step_in_r_is_not_taken_as_certain():
    fit = fitted(np.tile(readings(0, 0)[0], (8, 1)))  # identical units show no spread
    assert fit.at_boundary == ("cov",)
    step = fit.confint(of="median", threshold=THRESHOLD, method="profile").iloc[0]
    times = [step.lower / 2, (step.lower + step.estimate) / 2, (step.estimate + step.upper) / 2]
    for method in ("profile", "axes", "percentile"):
        table = fit.confint(
            of=[f"R({t})" for t in times], threshold=THRESHOLD, method=method, replications=100
        )
        wanted = np.array([[1, 1, 1], [1, 0, 1], [0, 0, 1]])
        assert table[["estimate", "lower", "upper"]].to_numpy() == pytest.approx(wanted, abs=0.01)


def test_a_limit_that_is_not_found_is_not_the_estimate(monkeypatch):
    fit = fitted(np.tile(readings(0, 0)[0], (8, 1)))
    monkeypatch.setattr("jaxdeg.inference.intervals.by_quantiles", lambda *_: np.nan)
    with pytest.warns(jaxdeg.FitWarning, match="No limit was found"):
        chance = fit.confint(of="R(900)", threshold=THRESHOLD, method="profile").iloc[0]
    assert chance.estimate == 1 and np.isnan(chance.lower)


@pytest.mark.slow
def test_b10_has_limits_where_f_is_flat_at_a_tenth():
    """With no variance but the gauge's, each of ten starts is a step of 0.1 in F."""
    lines = jaxdeg.model("path.linear", random=["rate"])
    truth = {"rate": 1, "level": 0, "cov": [[1e-6]], "noise_sd": 0.5}
    data = jaxdeg.simulate(lines, truth, units=10, times=range(1, 11), seed=22)
    fit = quiet(jaxdeg.fit, data, jaxdeg.model("wiener.M2", noise=True))
    assert fit.at_boundary == ("cov", "sigma2")
    table = quiet(fit.confint, of=["B9", "B10", "B11"], threshold=15, method="profile")
    assert (np.diff(table[["lower", "upper"]], axis=0) > 0).all()


def test_a_chance_whose_limit_is_below_a_billionth_has_the_limit_0(monkeypatch):
    fit = jaxdeg.fit(example("ig.M3", units=6), "ig.M3")
    times = fit.lifetime(30).ppf([1e-7, 0.5, 1 - 1e-7])
    short = fit.reliability(times, 30, method="profile")[["lower", "upper"]].to_numpy()
    monkeypatch.setattr("jaxdeg.inference.profile.NEGLIGIBLE", 1e-300)
    afresh = jax.jit(lambda *x, step=one_fit._advance.__wrapped__: step(*x), static_argnums=0)
    monkeypatch.setattr(one_fit, "_advance", afresh)  # the compiled step has the old bound
    whole = fit.reliability(times, 30, method="profile")[["lower", "upper"]].to_numpy()
    assert short[2, 0] == 0 < whole[2, 0]
    np.testing.assert_allclose(short, whole, rtol=0, atol=1e-9)
