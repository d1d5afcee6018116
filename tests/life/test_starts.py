"""A population's life takes in the spread of its starting levels."""

import dataclasses

import numpy as np
import pytest

import jaxdeg
from jaxdeg.life.starts import starts_at
from tests.support import example

slow = pytest.mark.slow
OFFSETS = np.linspace(-6.0, 8.0, 12)


def shifted(data, sign=1):
    first = data.value[data.begins_path()][np.cumsum(data.begins_path()) - 1]
    offsets = OFFSETS[data.unit] * (1 - 2 * (data.signal % 2))
    return dataclasses.replace(data, value=sign * (data.value - first + offsets))


@pytest.mark.parametrize(
    ("name", "sign"), [("ig.M3", 1), ("ig.M3", -1), pytest.param("wiener.M2", -1, marks=slow)]
)
def test_life_is_the_mean_over_the_starts(name, sign):
    fit = jaxdeg.fit(shifted(example("ig.M3"), sign), name)
    life, times = fit.lifetime(sign * 10), [0.5, 3.0, 8.0, 15.0]
    each = [fit.lifetime(sign * 10, start=sign * x).cdf(times) for x in OFFSETS]
    np.testing.assert_allclose(life.cdf(times), np.mean(each, 0), rtol=1e-6)
    assert life.ppf(0.1) < fit.lifetime(sign * 10, start=sign * OFFSETS.mean()).ppf(0.1) / 1.5
    assert fit.moments([0.0])["sd"].item() == pytest.approx(OFFSETS.std())
    early = fit.lifetime(sign * 6)
    assert early.cdf(0.0) == pytest.approx((OFFSETS >= 6).mean())
    assert early.ppf(0.1) == 0 < early.median()


@slow
def test_a_systems_units_keep_their_levels_together():
    fit, limits = jaxdeg.fit(shifted(example("wiener.M2")), "wiener.M2"), [30, 30, 30]
    each = [fit.lifetime(limits, start=[x, -x, x]).cdf([4.0, 6.0]) for x in OFFSETS]
    np.testing.assert_allclose(fit.lifetime(limits).cdf([4.0, 6.0]), np.mean(each, 0), atol=2e-3)


def test_many_starts_keep_their_tails_and_lose_the_gauges_error():
    levels = np.random.default_rng(0).normal(5, 2, (5000, 1))
    starts = starts_at(levels)
    assert len(starts.weights) <= 32
    assert starts.variance({}) == pytest.approx(levels.var(), rel=0.01)
    assert starts.variance({"noise_sd": 1.5}) == pytest.approx(starts.variance({}) - 1.5**2)
    assert starts.variance({"noise_sd": 3.0}) == 0
    assert starts.weights[-1] < 0.002
    assert starts_at(np.ones((4, 2))) is None
