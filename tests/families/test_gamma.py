import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxdeg
from jaxdeg.numerics import incomplete_gamma
from tests.support import example, real_fit, truth

M3 = jaxdeg.model("gamma.M3")
compiled_tails = jax.jit(incomplete_gamma.tails)


def exact_tails(shape, v, u):
    if v == 0:
        return mp.gammainc(shape, 0, u, regularized=True), mp.gammainc(
            shape, u, mp.inf, regularized=True
        )
    x = mp.mpf(v) * u / (1 + mp.mpf(v) * u)
    return mp.betainc(shape, 1 / mp.mpf(v), 0, x, regularized=True), mp.betainc(
        1 / mp.mpf(v), shape, 0, 1 - x, regularized=True
    )


@given(st.floats(-3, 2.7), st.sampled_from([0, 1e-3, 0.04, 0.06, 1, 5]), st.floats(-3, 2.7))
def test_tails_match_mpmath(log_shape, v, log_u):
    shape, u = 10.0**log_shape, 10.0**log_u
    with mp.workdps(40):
        expected = [float(mp.log(tail)) for tail in exact_tails(shape, v, u)]
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            compiled_tails(shape, float(v), u), expected, rtol=1e-8, atol=1e-9
        )


def test_tails_have_second_derivatives(x64):
    with mp.workdps(40):
        expected = [
            mp.diff(lambda a, v: mp.log(exact_tails(a, v, 25)[0]), (20, 0.03), order)
            for order in ((2, 0), (1, 1), (0, 2))
        ]
    hessian = jax.jit(jax.hessian(lambda x: incomplete_gamma.tails(x[0], x[1], 25.0)[0]))(
        np.array([20, 0.03])
    )
    np.testing.assert_allclose(hessian[np.triu_indices(2)], np.array(expected, float), rtol=1e-7)


def test_likelihood_is_the_integral_over_the_rate_and_holds_at_no_spread(x64):
    data, params = example(M3, ragged=True, units=3), truth(M3)
    rates = np.linspace(0.01, 25, 4000)

    def given_rate(path, rate):
        return stats.gamma.logpdf(
            np.diff(path.value), 4 * np.diff(path.time**1.2), scale=1 / np.c_[rate]
        ).sum(1)

    paths = [path for _, path in data.to_frame().groupby("unit")]
    arrays = M3.prepare(data)
    value = jax.jit(lambda cv2: M3.log_likelihood(params | {"rate_cv2": cv2}, arrays))
    for cv2 in (0.04, 0.3):
        prior = stats.gamma.pdf(rates, 1 / cv2, scale=5 * cv2)
        expected = sum(
            np.log(integrate.trapezoid(np.exp(given_rate(p, rates)) * prior, rates)) for p in paths
        )
        assert value(cv2) == pytest.approx(expected, abs=1e-8)
    for cv2 in (0.0, 1e-15):
        assert value(cv2) == pytest.approx(sum(given_rate(p, [5.0])[0] for p in paths), abs=1e-9)


@pytest.mark.xdist_group("laser.csv-gamma.M3-power")
def test_laser_life_and_remaining_life():
    fit = real_fit("laser.csv", "gamma.M3", "power")
    assert fit.lifetime(10).sf(4500) == pytest.approx(0.70994, abs=1e-5)
    p, level = fit.params, fit.data.only(103).value[-1]
    before, after = p["beta_t"] * np.array([4000, 5700]) ** p["alpha_t"]
    rate = stats.gamma(
        1 / p["rate_cv2"] + before, scale=1 / (1 / (p["rate"] * p["rate_cv2"]) + level)
    )
    expected = rate.expect(lambda b: stats.gamma.cdf(10 - level, after - before, scale=1 / b))
    assert fit.remaining_life(103, 10).sf(1700) == pytest.approx(expected, rel=1e-6)


@pytest.mark.xdist_group("laser.csv-gamma.M4-linear")
def test_agreement_with_surpyval():
    fit = real_fit("laser.csv", "gamma.M4", "linear")
    figures = [fit.params["beta_t"], fit.params["rate"], fit.lifetime(10).mean()]
    np.testing.assert_allclose(figures, [0.028784, 14.124, 4924.4], rtol=2e-5)


def test_tiny_simulated_steps_keep_a_finite_likelihood(x64):
    params = truth(M3) | {"beta_t": 0.005}
    drawn = M3.simulate(jax.random.key(0), params, M3.prepare(example(M3)))
    assert (np.diff(drawn.value) == 0).any()
    assert np.isfinite(jax.jit(M3.log_likelihood)(params, drawn))
