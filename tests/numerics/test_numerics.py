import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxdeg.numerics import logs, newton, sampling, tails
from jaxdeg.numerics.jets import Jet, sums
from jaxdeg.numerics.linalg import running_total
from jaxdeg.numerics.normal import log_tail, reflection_tails

compiled_tails = jax.jit(reflection_tails)


@given(st.floats(-60, 300), st.floats(-12, 3))
def test_reflection_tails_match_mpmath(a, log_gap):
    gap = 10.0**log_gap
    with mp.workdps(120):
        b = mp.mpf(a) + gap
        r = mp.exp(gap * (a + mp.mpf(gap) / 2)) * mp.ncdf(-b)
        plus, minus = mp.ncdf(a) + r, mp.ncdf(-a) - r
        expected = (
            [mp.log(plus), mp.log1p(-plus)] if plus < 0.5 else [mp.log1p(-minus), mp.log(minus)]
        )
    with jax.enable_x64(True):
        got = compiled_tails(a, gap)
    np.testing.assert_allclose(got, [float(x) for x in expected], rtol=1e-10, atol=1e-290)


def test_reflection_tails_have_finite_second_derivatives(x64):
    a, gap = np.meshgrid([-1e5, -26.6, -8, 0, 1, 8, 26.6, 1e5], [1e-9, 0.1, 5, 1e6])
    bend = jax.jit(jax.vmap(jax.jacfwd(jax.jacrev(reflection_tails))))(a.ravel(), gap.ravel())
    assert np.isfinite(bend).all()


def test_the_normal_tail_and_its_derivatives_match_mpmath(x64):
    x = np.array([-30, -6, -1, 0, 1e-9, 0.3, 1.5, 4, 9, 40, 1e3])
    with mp.workdps(250):
        for order, own in enumerate([log_tail, jax.grad(log_tail), jax.hessian(log_tail)]):
            expected = [float(mp.diff(lambda x: mp.log(mp.ncdf(-x)), at, order)) for at in x]
            np.testing.assert_allclose(jax.jit(jax.vmap(own))(x), expected, rtol=1e-11)


def test_logarithms_in_arithmetic_match_numpy(x64):
    x, near_0 = np.geomspace(1e-300, 1e300, 5001), np.geomspace(1e-20, 0.7, 2001)
    for own, plain, points in [
        (logs.log, np.log, np.concatenate([x, 1 + near_0, 1 - near_0])),
        (logs.log_less, lambda p: np.log1p(-p), near_0),
        (logs.expm1, np.expm1, np.outer([-200, 200], near_0)),
    ]:
        np.testing.assert_allclose(own(points), plain(points), rtol=3e-13)
    assert np.isnan(logs.log(np.nan))


@pytest.mark.parametrize("freedom", [0.05, 1.9, 2.0, 400.0])
def test_chi_square_draws(x64, freedom):
    draws = sampling.chi_square(jax.random.key(3), jnp.full(20_001, freedom).at[0].set(0.0))
    assert draws[0] == 0
    assert stats.kstest(draws[1:], stats.chi2(freedom).cdf).pvalue > 1e-3


def test_normal_draws(x64):
    draws = np.asarray(sampling.normal(jax.random.key(0), (200_001,)))
    assert stats.kstest(draws, "norm").pvalue > 1e-3
    assert abs(stats.spearmanr(draws[:100_000] ** 2, draws[100_001:] ** 2)[0]) < 4 / 100_000**0.5


@pytest.mark.parametrize(("clock", "gamma"), [(4.0, 5.0), (1e-4, 1e-3), (1e4, 30.0)])
def test_inverse_gaussian_draws(x64, clock, gamma):
    draws = sampling.inverse_gaussian(jax.random.key(1), jnp.full(20_000, clock), jnp.array(gamma))
    assert (draws > 0).all()
    assert (
        stats.kstest(draws, stats.invgauss(1 / (clock * gamma), scale=clock**2).cdf).pvalue > 1e-3
    )


def test_positive_normal_is_a_truncated_normal(x64):
    draws = sampling.positive_normal(jax.random.key(2), 1.0, 4.0, 20_000)
    assert stats.kstest(draws, stats.truncnorm(-0.5, np.inf, 1, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("size", [5, 100])
def test_running_total(x64, size):
    steps = np.random.default_rng(0).random((2, size))
    np.testing.assert_allclose(running_total(steps), np.c_[[0, 0], steps.cumsum(1)])


def test_jets_match_jax(x64):
    x, theta = np.linspace(0.5, 2, 7), jnp.array([0.3, 1.2])

    def plain(t):
        return (t[0] * jnp.sin(t[1] * x)).sum() / jnp.log(t[0] * t[1] + x).sum()

    a, b = Jet.variables(theta)
    top, bottom = sums([a * (b * x).apply(jnp.sin)], logs=[a * b + x])
    for got, expected in zip(
        (top / bottom).derivatives(2), newton.autodiff(plain)(theta), strict=True
    ):
        np.testing.assert_allclose(got, expected, rtol=1e-12)


@pytest.mark.parametrize("size", [2, 8])
def test_newton_leaves_a_saddle_and_is_differentiable(x64, size):
    def top(c):
        return (
            newton.argmax(lambda t, c: -((t**2 - c) ** 2).sum(), jnp.zeros(size), c, max_steps=50)[
                0
            ]
            ** 2
        )

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(top))(3.0), [3.0, 1.0], rtol=1e-8)


@pytest.mark.parametrize("sigma", [1e-4, 0.3, 2.0])
def test_quantiles_and_mean_of_a_lognormal(x64, sigma):
    def log_tails(x):
        z = jnp.log(x / 50) / sigma
        return jax.scipy.stats.norm.logcdf(-z), jax.scipy.stats.norm.logcdf(z)

    law, p = stats.lognorm(sigma, scale=50), np.array([0.25, 0.5, 0.75, 1e-30, 1 - 1e-12, 0, 1])
    found = tails.quantile(log_tails, jnp.array(p), 1.0)
    np.testing.assert_allclose(found, law.ppf(p), rtol=1e-8)
    assert tails.mean_below(log_tails, found[:3], 1e30) == pytest.approx(law.mean(), rel=1e-8)


def test_the_quick_newton_step_is_that_of_the_eigenvectors_alone_or_in_a_batch(x64):
    rng, least = np.random.default_rng(0), np.array([1.0, 2e-4, 1e-5, 0.0, -1.0])
    axes, grad = np.linalg.qr(rng.normal(size=(9, 9)))[0], rng.normal(size=9)
    each = np.array([axes * np.append(x, rng.uniform(1, 50, 8)) @ axes.T for x in least])
    plain = jax.vmap(newton._by_eigenvectors, (None, 0))(grad, each)
    one = jax.jit(newton._by_inverse)
    alone = [np.array(x) for x in zip(*(one(grad, x) for x in each), strict=True)]
    for quick in (alone, jax.vmap(one, (None, 0))(grad, each)):
        np.testing.assert_allclose(quick[0], plain[0], rtol=1e-8)
        np.testing.assert_array_equal(quick[2] > newton.FLAT, least > newton.FLAT)


def test_an_ascent_is_cut_short_only_on_its_way_to_the_known_maximum(x64):
    """A double well, whose two maxima lie from under one standard error apart to twenty."""

    def run(start, half):
        derivatives = newton.autodiff(lambda x: (0.02 * x - 50 * (x**2 - half**2) ** 2).sum())

        def step(state, _):
            return (state := newton.step(derivatives, state)), state

        def ascent(x):
            return jax.lax.scan(step, newton.init(x[None]), length=60)

        top, (end, states) = ascent(-2 * half)[0], ascent(start)
        is_cut = jax.vmap(newton.is_bound_for, (0, None, None))(states, top.theta, top.value)
        return is_cut.any(), jnp.abs(end.theta - top.theta)[0] < 1e-5

    rng = np.random.default_rng(0)
    is_cut, is_same = jax.jit(jax.vmap(run))(rng.uniform(-1, 1, 2000), rng.uniform(0.1, 0.7, 2000))
    assert 0.3 < is_same.mean() < 0.7
    assert not (is_cut & ~is_same).any()
    assert is_cut[is_same].mean() > 0.95
