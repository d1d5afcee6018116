"""The monotone filter against fixed lattices."""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxdeg
from jaxdeg.contract.preparing import call
from jaxdeg.core.parameters import Transform
from tests.gauge import lattice
from tests.support import central_difference, example, quiet, truth

pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow


def case(family, shape, sd, *, units=20, steps=20, cv=0.0, loose=False, **gauge):
    """Steps of this shape (the squared mean over the variance), and a standard deviation of 1."""
    rate = shape ** (0.5 if family == "gamma" else 0.25)
    clock, spread = rate * shape**0.5, (cv if family == "gamma" else cv * rate) ** 2
    names = {"gamma": ("rate", "rate_cv2"), "ig": ("kappa", "sigma2") if cv else ("gamma",)}[family]
    params = {"beta_t": clock} | dict(zip(names, (rate, spread) if cv else (rate,), strict=False))
    params |= {"noise_sd": sd} if sd else {}
    model = jaxdeg.model(f"{family}.{'M3' if cv else 'M4'}", clock="linear", noise=sd > 0)
    design = jaxdeg.simulate(model, params, units=units, times=range(1, steps + 1)).to_frame()
    design["time"] += loose  # so that no reading is at time 0
    data = jaxdeg.simulate(model, params, jaxdeg.read(design), seed=1, **gauge)
    return model, params, data, (family, [clock] * steps, rate), spread


def intervals(data, unit, loose=False):
    one = data.only(unit)
    half = np.where(one.sides == 0, sum(data.resolution) / 2, 0.0)
    half[0] *= loose
    return (
        np.where(one.sides < 0, -np.inf, one.value - half),
        np.where(one.sides > 0, np.inf, one.value + half),
    )


def gap(family, shape, sd, spacing, loose=False, **options):
    model, params, data, law, spread = case(family, shape, sd, loose=loose, **options)
    expected = sum(
        lattice.log_likelihood(
            *law, *intervals(data, unit, loose), sd, spacing, spread, loose=loose,
            far=data.value.max() + 60,
        )
        for unit in data.units
    )  # fmt: skip
    return float(call(model, "log_likelihood", params, model.prepare(data))) - expected


def test_noise_on_a_few_readings():
    assert abs(gap("gamma", 0.5, 1.0, 1 / 128, units=2, steps=4)) < 1e-3


@slow
@pytest.mark.xdist_group("filter")
@pytest.mark.parametrize("family", ["gamma", "ig"])
@pytest.mark.parametrize("shape", [0.3, 1, 4, 100])
@pytest.mark.parametrize("sd", [0.05, 0.3, 1, 5])
def test_noise_from_a_twentieth_to_five_times_a_step(family, shape, sd):
    assert (
        abs(gap(family, shape, sd, 1 / 1024 if sd < 0.3 else 1 / 128 if shape < 2 else 1 / 32))
        < 0.01
    )


@slow
@pytest.mark.parametrize(
    ("family", "shape", "sd", "options"),
    [
        ("gamma", 0.3, 0.5, {"cv": 0.2}),
        ("gamma", 4, 5, {"cv": 0.3}),
        ("ig", 16, 1, {"cv": 0.12}),
        ("gamma", 4, 2, {"loose": True}),
        ("gamma", 4, 2, {"loose": True, "cv": 0.2}),
        ("gamma", 4, 0, {"resolution": 4}),
        ("gamma", 4, 0, {"resolution": 4, "loose": True, "cv": 0.2}),
        ("ig", 4, 0.5, {"resolution": 2}),
        ("gamma", 4, 0.5, {"lower_limit": 9, "upper_limit": 19}),
        ("gamma", 4, 0, {"lower_limit": 9, "upper_limit": 19, "resolution": 2}),
    ],
    ids=str,
)
def test_random_effects_loose_starts_rounding_and_limits(family, shape, sd, options):
    assert abs(gap(family, shape, sd, 1 / 64, units=4, steps=12, **options)) < 0.01


@slow
def test_a_clock_that_starts_very_slowly():
    """Nearly all of such an inverse Gaussian step lies in a sliver near 0."""
    model = jaxdeg.model("ig.M4", noise=True)
    params = {"alpha_t": 4.0, "beta_t": 0.002, "gamma": 1.0, "noise_sd": 0.5}
    data = jaxdeg.simulate(model, params, units=6, times=range(1, 11))
    clocks = 0.002 * np.diff(np.arange(11) ** 4)
    expected = sum(
        lattice.log_likelihood("ig", clocks, 1.0, *intervals(data, unit), 0.5, 1 / 256)
        for unit in data.units
    )
    assert call(model, "log_likelihood", params, model.prepare(data)) == pytest.approx(
        expected, abs=0.01
    )


@slow
def test_limits_alone_against_a_direct_integral():
    frame = pd.DataFrame({"unit": 1, "time": range(6), "value": [0, "<2", "<2", 3.1, 4.5, ">6"]})
    model, law = jaxdeg.model("gamma.M4", clock="linear"), stats.gamma(3, scale=1 / 3)
    expected = stats.gamma(6, scale=1 / 3).expect(lambda x: law.pdf(3.1 - x), ub=2)
    expected = np.log(expected * law.pdf(1.4) * law.sf(1.5))
    found = model.log_likelihood({"beta_t": 3, "rate": 3}, model.prepare(jaxdeg.read(frame)))
    assert found == pytest.approx(expected, abs=1e-4)


@slow
@pytest.mark.parametrize("name", ["ig.M0", "gamma.M3"])
def test_with_no_noise_it_is_the_plain_likelihood_and_it_is_smooth(name):
    plain, model = jaxdeg.model(name), jaxdeg.model(name, noise=True)
    data = example(plain, ragged=True, units=6, inspections=6)
    arrays = model.prepare(data)
    assert "loose" in arrays.marks
    each = call(model, "unit_log_likelihoods", truth(plain) | {"noise_sd": 0.0}, arrays)
    np.testing.assert_allclose(
        each, call(plain, "unit_log_likelihoods", truth(plain), plain.prepare(data)), atol=1e-5
    )

    @jax.jit
    @jax.value_and_grad
    def both(shift):
        transform = Transform(model.parameters(arrays))
        return model.log_likelihood(
            transform.params(transform.coordinates(truth(model)) + shift), arrays
        )

    zero = np.zeros(len(truth(model)))
    np.testing.assert_allclose(
        both(zero)[1], central_difference(lambda x: both(x)[0], zero), rtol=1e-5, atol=1e-5
    )


@dataclass(frozen=True)
class OwnGamma(jaxdeg.Gamma):
    """It gives the filter nothing but its tails."""

    piles_up_at_0 = False
    rise_log_density = jaxdeg.MonotoneModel.rise_log_density
    rough_growth = jaxdeg.MonotoneModel.rough_growth


@slow
@pytest.mark.parametrize("shape", [0.5, 20])
def test_a_family_of_ones_own_needs_only_its_tails(shape):
    model, params, data, _, _ = case("gamma", shape, 1.5, units=3, steps=6, cv=0.2)
    own = jaxdeg.model(OwnGamma(clock="linear"), noise=True)
    found, expected = (
        float(call(x, "log_likelihood", params, x.prepare(data))) for x in (own, model)
    )
    assert found == pytest.approx(expected, abs=2e-3)


def as_fit(model, params, data):
    arrays = model.prepare(data)
    model = model.behind_gauge() if data.is_gauged else model
    return jaxdeg.Fit(
        model,
        data,
        arrays,
        {k: np.array(x, float)[()] for k, x in params.items()},
        (),
        0.0,
        "converged",
        (),
        "newton",
        0,
        0,
        None,
    )


@slow
@pytest.mark.parametrize(
    ("sd", "options"),
    [(3.0, {}), (0, {"resolution": 4}), (2.0, {"cv": 0.2, "loose": True})],
    ids=str,
)
def test_the_last_true_level_and_what_follows_from_it(sd, options):
    model, params, data, (family, clocks, rate), spread = case(
        "gamma", 4, sd, units=2, steps=8, **options
    )
    fit, loose = as_fit(model, params, data), "loose" in options
    rates, weights = lattice.effects(family, rate, spread)
    each = [
        lattice.filtered(family, clocks, x, *intervals(data, 1, loose), sd, 1 / 64, loose, 90)
        for x in rates
    ]
    weights = special.softmax(np.log(weights) + [x[0] for x in each])
    level, mass = each[0][1], weights[:, None] * [x[2] for x in each]
    mean = mass.sum(0) @ level
    spread = np.sqrt(mass.sum(0) @ (level - mean) ** 2)
    row = fit.true_paths(0.9).query("unit == 1").iloc[-1]
    limits = np.interp([0.05, 0.95], mass.sum(0).cumsum(), level)
    np.testing.assert_allclose(
        row[["mean", "sd", "lower", "upper"]].astype(float),
        [mean, spread, *limits],
        atol=0.04 * spread,
    )
    assert fit.effects()["rate"].iloc[0] == pytest.approx(weights @ rates, rel=2e-3)

    def below(threshold, time):
        return (
            mass * special.gammainc(4 * time, rates[:, None] * np.maximum(threshold - level, 0))
        ).sum()

    for threshold, times in ((mean + spread, [1e-6, 0.5, 1, 2]), (mean + 15, [4, 7, 11])):
        expected = [below(threshold, time) for time in times]
        np.testing.assert_allclose(fit.remaining_life(1, threshold).sf(times), expected, atol=5e-3)
    band = fit.forecast(1, [data.time.max() + 3], 0.9).iloc[0]
    scores = special.ndtri((np.arange(200) + 0.5) / 200)
    errors = sd * scores if sd else 4 * (special.ndtr(scores) - 0.5)
    shares = [
        np.mean([below(x - error, 3) for error in errors])
        for x in band[["lower", "median", "upper"]]
    ]
    np.testing.assert_allclose(shares, [0.05, 0.5, 0.95], atol=5e-3)
    with pytest.raises(jaxdeg.DataError, match="already passed"):
        fit.remaining_life(1, mean - 5 * spread)


@slow
@pytest.mark.parametrize(
    ("sd", "options"),
    [(2.0, {"cv": 0.2}), (0, {"resolution": 2, "upper_limit": 17}), (1.0, {"loose": True})],
    ids=str,
)
def test_residuals_are_uniform_and_bands_cover(sd, options):
    model, params, data, _, _ = case("gamma", 4, sd, units=200, steps=10, **options)
    fit = as_fit(model, params, data)
    table = fit.residuals()
    assert stats.kstest(table["pit"], "uniform").pvalue > 1e-3
    assert (
        abs(np.corrcoef(table["residual"][1:], table["residual"][:-1])[0, 1])
        < 4 / len(table) ** 0.5
    )
    if not options.get("loose"):
        true = quiet(
            jaxdeg.simulate,
            jaxdeg.model(model, noise=True),
            params | {"noise_sd": 0},
            units=200,
            times=range(1, 11),
            seed=1,
        )
        bands, later = fit.true_paths(0.9), data.time > 0
        covered = ((bands["lower"] < true.value) & (true.value < bands["upper"]))[later]
        assert covered.mean() == pytest.approx(0.9, abs=0.035)
