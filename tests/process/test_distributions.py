"""Tweedie's laws, sums, and the quadrature behind them, against SciPy and mpmath."""

import jax
import mpmath
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

import jaxdeg
from jaxdeg.distributions import RIG, Sum, Tweedie, laws
from jaxdeg.numerics import panels
from tests.process.stories import DensityAlone
from tests.support import central_difference, jit

pytestmark = pytest.mark.usefixtures("x64")


def test_panels_find_one_or_two_peaks_of_any_width():
    rng = np.random.default_rng(0)
    centres, sds = rng.uniform(-6, 6, (2, 300)), 10 ** rng.uniform(-3.5, 0, (2, 300))
    sds[1] = sds[0] * rng.uniform(0.5, 2, 300)
    share = np.where(np.arange(300) < 100, 1.0, rng.uniform(0.05, 0.95, 300))

    def log_f(z):
        each = jax.scipy.stats.norm.logpdf(z[:, None], centres, sds)
        return jax.nn.logsumexp(each, 1, b=np.array([share, 1 - share]))

    @jit
    def total():
        z, weights = panels.nodes_of(panels.edges_about(log_f, (300,)))
        return jax.nn.logsumexp(log_f(z) + weights, 0)

    np.testing.assert_allclose(total(), 0, atol=1e-4)
    np.testing.assert_allclose(total()[share == 1], 0, atol=1e-6)


def test_tweedie_is_gamma_at_2_and_inverse_gaussian_at_3():
    y, phi = np.geomspace(1e-3, 30, 12)[:, None], np.geomspace(1e-5, 30, 9)
    found = jit(lambda power: Tweedie(1.5, phi, power).log_prob(y))
    gamma = stats.gamma.logpdf(y, 1 / phi, scale=1.5 * phi)
    np.testing.assert_allclose(found(2.0), gamma, rtol=1e-6, atol=1e-5)
    wald = stats.invgauss.logpdf(y, 1.5 * phi, scale=1 / phi)
    np.testing.assert_allclose(found(3.0), wald, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("power", [2.3, 3.6, 6.0])
def test_tweedie_matches_its_series(power):
    def series(y, mean=1.2, phi=0.4):
        """Dunn and Smyth's (2005), whose terms cancel."""
        p, y = mpmath.mpf(power), mpmath.mpf(y)
        a = (p - 2) / (p - 1)
        x = phi ** (a - 1) * (p - 1) ** a / ((p - 2) * y**a)
        total = mpmath.fsum(
            mpmath.gamma(1 + a * k) / mpmath.factorial(k) * (-x) ** k * mpmath.sinpi(-k * a)
            for k in range(1, 500)
        )
        tilt = (y * mean ** (1 - p) / (1 - p) - mean ** (2 - p) / (2 - p)) / phi
        return float(mpmath.log(total / (mpmath.pi * y)) + tilt)

    y, density = [0.8, 1.2, 4.0], lambda p: Tweedie(1.2, 0.4, p).log_prob(np.array(y))
    with mpmath.workdps(60):
        np.testing.assert_allclose(jit(density)(power), [*map(series, y)], atol=1e-7)
    slope = jit(jax.jacfwd(density))(power)
    np.testing.assert_allclose(slope, central_difference(jit(density), power)[0], atol=1e-5)


def test_sums_of_like_laws_add_their_clocks():
    a, b = np.array([0.2, 1.0, 30.0, 400.0]), np.array([0.3, 5.0, 0.5, 900.0])
    y = (a + b) / 2 * np.array([[0.8], [1.0], [1.1]])
    for law, whole in (
        (dist.Gamma, stats.gamma(a + b, scale=0.5)),
        (RIG, stats.invgauss(1 / (2 * (a + b)), scale=(a + b) ** 2)),
    ):
        both = Sum(law(a, 2.0), law(b, 2.0))
        np.testing.assert_allclose(jit(both.log_prob)(y), whole.logpdf(y), atol=1e-4)
        np.testing.assert_allclose(jit(both.cdf)(y), whole.cdf(y), atol=1e-4)


def test_a_sum_of_unlike_laws_is_their_convolution():
    a, b = stats.gamma(3.0, scale=0.5), stats.lognorm(0.05, scale=2.0)
    wanted = integrate.quad(lambda x: a.pdf(3.1 - x) * b.pdf(x), 1, 3.1, points=[2.0])[0]
    both = Sum(dist.Gamma(3.0, 2.0), dist.LogNormal(np.log(2.0), 0.05))
    assert float(jit(both.log_prob)(3.1)) == pytest.approx(np.log(wanted), abs=1e-5)
    with pytest.raises(jaxdeg.DataError, match="positive numbers, not a Normal"):
        Sum(dist.Gamma(1.0), dist.Normal())


@pytest.mark.parametrize(
    "law",
    [
        lambda: Tweedie(2e-6, 0.1 * 2e-6**-1.5, 3.5),
        lambda: Sum(dist.Gamma(2.0, 1.0), RIG(3.0, 1.0)),
        lambda: DensityAlone(0.4, 1e4),
    ],
)
def test_draws_follow_the_tails_and_the_moments(law):
    @jit
    def found(keys):
        drawn = jax.vmap(lambda key: laws.draw(law(), key))(keys)
        quartiles = jax.numpy.quantile(drawn, np.array([0.25, 0.5, 0.75]))
        return drawn, laws.tails(law(), quartiles)[0], *laws.moments(law())

    drawn, below, mean, variance = found(jax.random.split(jax.random.key(0), 20_000))
    np.testing.assert_allclose(np.exp(below), [0.25, 0.5, 0.75], atol=0.014)
    assert abs(drawn.mean() - mean) < 4 * np.sqrt(variance / len(drawn))
    assert float(drawn.var()) == pytest.approx(float(variance), rel=0.12)


def test_gamma_tails_by_formula_and_by_density():
    shape = np.array([0.05, 0.6, 3.0, 80.0, 1e5])
    x = stats.gamma.ppf(np.array([[1e-4], [0.3], [0.5], [0.9], [1 - 1e-4]]), shape)
    for law in (dist.Gamma(shape, 1.0), DensityAlone(shape, 1.0)):
        below, above = jit(lambda x, law=law: laws.tails(law, x))(x)
        np.testing.assert_allclose(below, stats.gamma.logcdf(x, shape), rtol=5e-4, atol=1e-5)
        np.testing.assert_allclose(above, stats.gamma.logsf(x, shape), rtol=5e-4, atol=1e-5)
