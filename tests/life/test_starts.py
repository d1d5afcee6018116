"""A population's life takes in the spread of its starting levels."""

import dataclasses

import numpy as np
import pytest

import jaxdeg
from jaxdeg.life.starts import starts_at
from tests.data.test_screening import table
from tests.support import example, quiet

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
    limits = fit.confint(of=["B10", "median"], threshold=sign * 6, method="axes")
    assert limits.loc["B10", "lower"] == 0 < limits.loc["median", "lower"] < early.median()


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


def steady(seed, units, times):
    """A gamma process that gains 1 in each unit of time, from levels that are N(50, 3²)."""
    rng = np.random.default_rng(seed)
    steps = rng.gamma(8 * np.diff(times, prepend=0.0), 1 / 8, (units, len(times)))
    return 50 + 3 * rng.normal(size=(units, 1)) + steps.cumsum(1)


def steady_fit(seed):
    times = np.arange(11.0)
    data = jaxdeg.read(table(steady(seed, 15, times), times))
    return jaxdeg.fit(data, jaxdeg.model("gamma.M4", clock="linear"))


def test_the_error_of_a_median_takes_in_that_of_the_mean_start():
    fit = steady_fit(0)
    first = fit.data.value[fit.data.begins_path()]
    mixed, known = (
        quiet(fit.confint, of="median", threshold=70, method="wald", **x).iloc[0]
        for x in ({}, {"start": first.mean()})
    )
    by_start = first.std(ddof=1) / np.sqrt(15) * fit.params["rate"] / fit.params["beta_t"]
    assert mixed["se"] == pytest.approx(np.hypot(known["se"], by_start), rel=0.05)
    assert mixed["upper"] - mixed["lower"] == pytest.approx(2 * 1.96 * mixed["se"], rel=0.02)


@slow
def test_intervals_hold_the_life_of_the_population_that_the_starts_came_from():
    """If the first readings are taken as known, about 60% do."""
    times = np.linspace(0, 50, 501)
    lives = times[(steady(1000, 40_000, times) >= 70).argmax(1)] - 0.05
    held = []
    for fit in map(steady_fit, range(100)):
        b10 = fit.confint(of="B10", threshold=70, method="profile").iloc[0]
        count = fit.demand([16], 70, units=40_000, level=0.95).iloc[0]
        cost = jaxdeg.maintain(fit, threshold=70, planned=1, failure=8).table.loc["failure"]
        truths = np.quantile(lives, 0.1), (lives <= 16).sum(), 8 / lives.mean()
        rows = zip((b10, count, cost), truths, strict=True)
        held.append([row["lower"] < x < row["upper"] for row, x in rows])
    assert (np.mean(held, 0) > 0.87).all()


@slow
def test_inspection_has_limits_where_the_starts_may_lie_past_the_threshold():
    """Two standard errors up, two of the three starts are past it, and the median life is 0."""
    times = np.arange(11.0)
    paths = steady(0, 3, times)
    data = jaxdeg.read(table(paths - paths[:, :1] + [[40], [50], [56]], times))
    fit = quiet(jaxdeg.fit, data, jaxdeg.model("gamma.M4", clock="linear"))
    policy = jaxdeg.maintain(fit, threshold=58, planned=1, failure=8, inspection=0.01)
    row = policy.table.loc["inspection"]
    assert 0 < row["lower"] < row["cost_rate"] < row["upper"] < np.inf
