import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate

import jaxdeg
from tests.support import example, quiet, real_fit

pytestmark = pytest.mark.xdist_group("monotone-life")


@pytest.fixture(scope="module")
def fit():
    return quiet(jaxdeg.fit, example("ig.M0"), "ig.M0")


def test_laser_lives():
    fit = real_fit("laser.csv", "ig.M3", "power")
    life, left = fit.lifetime(10), fit.remaining_life(103, 10)
    np.testing.assert_allclose(
        life.sf([3000, 4000, 5000, 6000]), [0.98511, 0.87216, 0.54095, 0.17628], atol=1e-5
    )
    figures = [life.ppf(0.1), life.mean(), left.median(), left.mean()]
    np.testing.assert_allclose(figures, [3860.0, 5100.2, 1779.5, 1779.7], atol=0.06)


def test_life_matches_simulated_units(fit):
    times = np.array([8.0, 10, 12])
    paths = jaxdeg.simulate(fit.model, fit.params, units=40_000, times=times, usage=7.0)
    alive = (paths.value.reshape(-1, 4)[:, 1:] < 18).mean(0)
    assert (
        np.abs(fit.lifetime(18, usage_rate=7).sf(times) - alive)
        < 4 * np.sqrt(alive * (1 - alive) / 40_000)
    ).all()


def test_the_methods_agree_with_each_other(fit):
    life = fit.lifetime(18)
    p = np.array([1e-12, 0.1, 0.9, 1 - 1e-9])
    np.testing.assert_allclose(life.cdf(life.ppf(p)), p, rtol=1e-8)
    assert integrate.quad(life.pdf, 0, 9)[0] == pytest.approx(life.cdf(9), rel=1e-7)
    assert integrate.quad(life.sf, 0, 60)[0] == pytest.approx(life.mean(), rel=1e-8)
    assert life.hazard(500) == pytest.approx((life.logsf(499.99) - life.logsf(500.01)) / 0.02)
    assert life.sf([-1, 0, np.inf]).tolist() == [1, 1, 0]
    assert life.ppf([0, 1]).tolist() == [0, np.inf]
    assert life.sf(np.ones((2, 3))).shape == (2, 3)
    assert life.never_fails == 0


def test_remaining_life_is_accurate_just_after_the_last_reading(fit):
    left = fit.remaining_life(1, 40)
    assert left.logcdf(1e-14) - left.logcdf(1e-15) == pytest.approx(math.log(10), rel=1e-9)


@pytest.mark.parametrize("usage", [lambda t: 7 * t, lambda t: np.interp(t, [0, 1e6], [0, 7e6])])
def test_a_usage_function_need_not_be_jax(fit, usage):
    by_function, by_rate = (
        fit.remaining_life(1, 40, **kw) for kw in ({"usage": usage}, {"usage_rate": 7})
    )
    assert by_function.median() == pytest.approx(by_rate.median(), rel=1e-10)
    assert by_function.pdf(9) == pytest.approx(by_rate.pdf(9), rel=1e-7)


def test_a_clock_that_levels_off_leaves_survivors(fit):
    params = {"alpha_t": -0.1, "beta_t": 100.0, "gamma": 5.0}
    model = jaxdeg.model("ig.M4", clock="exponential")
    life = dataclasses.replace(fit, model=model, params=params).lifetime(20)
    assert life.never_fails == pytest.approx(life.sf(1e4))
    assert life.ppf(0.9) == np.inf
    area = integrate.quad(lambda t: life.sf(t) - life.never_fails, 0, 400, limit=200)[0]
    assert life.mean() == pytest.approx(area / (1 - life.never_fails), rel=1e-6)
    assert "never fails" in life.notes[-1]


def test_life_says_where_it_starts(fit):
    frame = fit.data.to_frame()
    late = dataclasses.replace(fit, data=jaxdeg.read(frame[frame.time > 0]))
    first = frame[frame.time == np.unique(frame.time)[1]]
    life = late.lifetime(18)
    assert (life.start_level, life.start_time) == pytest.approx(
        (first.value.mean(), first.time.mean())
    )
    assert "no reading at time 0" in life.notes[0]
    assert life.sf(life.start_time / 2) == 1
    assert late.lifetime(18, start=0, usage_rate=7).sf(9) == fit.lifetime(18, usage_rate=7).sf(9)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.lifetime(-1), "already passed: the population starts at 0"),
        (lambda fit: fit.remaining_life(1, 2), "already passed: unit 1 is at"),
        (lambda fit: fit.remaining_life(99, 50), "no unit 99"),
        (lambda fit: fit.lifetime(np.nan), "one finite number"),
        (lambda fit: fit.lifetime(18, usage_rate=-1), "0 or more"),
        (lambda fit: fit.lifetime(18, usage=lambda t: -t), "never falls"),
        (lambda fit: fit.lifetime(18).ppf(10), r"ppf\(0.1\)"),
    ],
)
def test_bad_questions(fit, ask, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        ask(fit)
