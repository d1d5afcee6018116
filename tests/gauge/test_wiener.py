"""Wiener paths read with error, against a dense normal."""

import numpy as np
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.contract.preparing import call
from tests.gauge.test_filter import as_fit
from tests.support import example, quiet, truth

pytestmark = pytest.mark.usefixtures("x64")
VARIANTS = [
    "wiener.M0",
    "wiener.M2",
    *(pytest.param(f"wiener.M{x}", marks=pytest.mark.slow) for x in "134"),
]


def dense(model, params, one, width=0.0):
    """The mean and covariance of a unit's true levels, its errors' variances, and the map from its
    readings to what is modelled."""
    clock, own = one.time ** params["power"][one.signal], np.eye(3)[one.signal]
    design = np.hstack([own, own * clock[:, None]])
    walk = own * params["sigma2"] @ own.T * np.minimum.outer(clock, clock)
    errors, keep = params["noise_sd"][one.signal] ** 2 + width**2 / 12, np.eye(len(one))
    if model.name == "wiener.M2":
        errors, keep = errors * (one.time > 0), (keep - np.roll(keep, 1, 0))[~one.begins_path()]
    return (
        design @ np.append(params["mu_a"], params["mu_b"]),
        design @ params["cov"] @ design.T + walk,
        errors,
        keep,
    )


@pytest.mark.parametrize("name", VARIANTS)
def test_the_likelihood_on_ragged_data(name):
    model = jaxdeg.model(name, clock="power", noise=True)
    frame = example(model, ragged=True, units=8, inspections=4).to_frame()
    data = jaxdeg.read(frame, resolution=0.5)
    arrays = model.prepare(data)
    for change in ({}, {"sigma2": np.zeros(3)}, {"noise_sd": np.zeros(3)}):
        params, expected = truth(model) | change, []
        for one in map(data.only, data.units):
            mean, cov, errors, keep = dense(model, params, one, 0.5)
            law = stats.multivariate_normal(keep @ mean, keep @ (cov + np.diag(errors)) @ keep.T)
            expected.append(law.logpdf(keep @ one.value))
        np.testing.assert_allclose(
            call(model, "unit_log_likelihoods", params, arrays), expected, rtol=1e-9
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wiener.M0", "wiener.M2"])
def test_true_paths_forecasts_and_residuals(name):
    model = jaxdeg.model(name, clock="power", noise=True)
    data, params = example(model, ragged=True, units=8, inspections=6), truth(model)
    fit = as_fit(model, params, data)
    paths, residuals = fit.true_paths(), fit.residuals()
    for unit in data.units:
        one = data.only(unit)
        mean, cov, errors, keep = dense(model, params, one)
        gain = np.linalg.solve(keep @ (cov + np.diag(errors)) @ keep.T, keep * errors).T
        rows = paths[paths["unit"] == unit]
        np.testing.assert_allclose(
            rows["mean"], one.value - gain @ keep @ (one.value - mean), atol=1e-8
        )
        np.testing.assert_allclose(
            rows["sd"] ** 2, errors - np.diag(gain @ keep * errors), atol=1e-8
        )
        first = one.take(np.flatnonzero(one.signal == 0))
        mean, cov, errors, keep = dense(model, params, first)
        root = np.linalg.cholesky(keep @ (cov + np.diag(errors)) @ keep.T)
        found = residuals.query("unit == @unit and signal == @data.signals[0]")["residual"]
        np.testing.assert_allclose(
            found, np.linalg.solve(root, keep @ (first.value - mean)), atol=1e-8
        )

    # A forecast of the last reading of a signal is that reading's law given all the others.
    frame = example(model, units=8, inspections=6).to_frame().query("unit == 1")
    frame = frame[(frame["time"] < frame["time"].max()) | (frame["signal"] == data.signals[-1])]
    one = jaxdeg.read(frame)
    mean, cov, errors, keep = dense(model, params, one)
    root = np.linalg.cholesky(keep @ (cov + np.diag(errors)) @ keep.T)
    score = np.linalg.solve(root, keep @ (one.value - mean))[-1]
    row = fit.forecast(1, [one.time.max()], data=jaxdeg.read(frame.iloc[:-1])).iloc[-1]
    assert (row["mean"], row["sd"]) == pytest.approx(
        (one.value[-1] - score * root[-1, -1], root[-1, -1])
    )


@pytest.mark.slow
def test_straight_paths_have_the_life_of_their_rates():
    model = jaxdeg.model("wiener.M2", noise=True)
    params = {"mu_a": [0], "mu_b": [1], "cov": [[0, 0], [0, 0.04]], "sigma2": [0], "noise_sd": [2]}
    data = jaxdeg.simulate(model, params, units=20, times=range(1, 21))
    fit = as_fit(model, params, data)
    assert fit.lifetime(30).ppf(0.1) == pytest.approx(30 / stats.norm.isf(0.1, 1, 0.2), rel=1e-6)
    rate = fit.effects().iloc[0]
    expected = 30 / stats.norm.isf([0.1, 0.5], rate["rate"], rate["rate_sd"]) - 20
    np.testing.assert_allclose(fit.remaining_life(1, 30).ppf([0.1, 0.5]), expected, rtol=1e-4)


@pytest.mark.slow
def test_rounding_is_an_error_of_known_variance_and_the_fit_says_so():
    params = {"mu_a": 0, "mu_b": 1, "cov": [[0, 0], [0, 0.04]], "sigma2": 0.5}
    data = jaxdeg.simulate("wiener.M2", params, units=200, times=range(1, 21), resolution=2)
    fit = quiet(jaxdeg.fit, data, "wiener.M2")
    assert fit.params["sigma2"] == pytest.approx(0.5, rel=0.1)
    assert any("error of known variance" in note for note in fit.notes)
