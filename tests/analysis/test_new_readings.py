"""Each model takes repeated assays as it can, and other units of measure are converted."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxdeg
from jaxdeg.data import measures
from tests.support import example, heated, quiet


def assayed():
    rng, time = np.random.default_rng(0), np.tile(np.repeat(np.arange(6.0), 2), 6)
    true = rng.gamma(4, 0.25, (6, 6)).cumsum(1) + np.outer(rng.normal(1, 0.4, 6), np.arange(6))
    value = np.repeat(true.ravel(), 2) + rng.normal(0, 0.3, 72)
    return jaxdeg.read({"unit": np.repeat(range(6), 12), "time": time, "value": value})


def test_a_model_with_no_error_takes_the_mean():
    data = assayed()
    means = jaxdeg.read(data.to_frame().groupby(["unit", "time"], as_index=False).mean())
    fit, alike = (jaxdeg.fit(x, "wiener.M2") for x in (data, means))
    assert fit.loglik == pytest.approx(alike.loglik, abs=1e-9)
    assert "replaced by their mean" in " ".join(fit.notes)
    left = fit.remaining_life(0, 40, data=data).median()
    assert left == pytest.approx(alike.remaining_life(0, 40).median())
    with pytest.raises(jaxdeg.DataError, match="repeated"):
        fit.model.prepare(data)


def test_a_wiener_model_with_noise_takes_each_as_a_dense_normal_does():
    data = assayed()
    fit = jaxdeg.fit(data, jaxdeg.model("wiener.M2", noise=True))
    p = {name: np.ravel(x)[-1] for name, x in fit.params.items()}
    time, change = data.time[:12], np.diff(np.eye(12), axis=0)
    cov = p["cov"] * np.outer(time, time) + p["sigma2"] * np.minimum.outer(time, time)
    law = stats.multivariate_normal(
        p["mu_b"] * np.diff(time), change @ (cov + p["noise_sd"] ** 2 * np.eye(12)) @ change.T
    )
    assert (fit.converged, len(fit.data)) == (True, 72)
    assert fit.loglik == pytest.approx(law.logpdf(np.diff(data.value.reshape(6, 12))).sum())


@pytest.mark.slow
def test_a_path_takes_each_as_a_dense_normal_does():
    data = assayed()
    fit = jaxdeg.fit(data, jaxdeg.model("path.linear", positive=[]))
    p, levers = fit.params, np.column_stack([data.time[:12], np.ones(12)])
    cov = levers @ p["cov"] @ levers.T + p["noise_sd"] ** 2 * np.eye(12)
    law = stats.multivariate_normal(levers @ [p["rate"], p["level"]], cov)
    assert fit.loglik == pytest.approx(law.logpdf(data.value.reshape(6, 12)).sum())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gamma.M4", "ig.M4"])
def test_a_filter_takes_each_as_quadrature_does(x64, name):
    values = [0, 1.1, 1.5, 0.9, 2.9, 2.4]
    data = jaxdeg.read({"unit": 1, "time": [0, 1, 1, 1, 2, 2], "value": values})
    model = jaxdeg.model(name, clock="linear", noise=True)
    if name == "gamma.M4":
        params, step = {"beta_t": 4.0, "rate": 3.0}, stats.gamma(4.0, scale=1 / 3)
    else:
        params, step = {"beta_t": 4.0, "gamma": 3.0}, stats.invgauss(1 / 12, scale=16.0)
    x = np.linspace(0, 6, 1201)
    first, second = (stats.norm.pdf(y, x[:, None], 0.3).prod(1) for y in (values[1:4], values[4:]))
    later = integrate.trapezoid(step.pdf(x - x[:, None]) * second, x)
    expected = np.log(integrate.trapezoid(step.pdf(x) * first * later, x))
    found = model.log_likelihood(params | {"noise_sd": 0.3}, model.prepare(data))
    assert float(found) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("header", "other", "size"),
    [
        ("hours", "Time (d)", 1 / 24),
        ("TimeH", "age_min", 60),
        ("megacycles", "cycle_number", 1e6),
        ("drop_mV", "Drop (V)", 1e-3),
        ("Wear [µm]", "wear_mm", 1e-3),
        ("R (MΩ)", "R (mohm)", 1e9),
        ("wear", "wear_mm", 1),
    ],
)
def test_units_in_headers(header, other, size):
    is_time = header in ("hours", "TimeH", "megacycles")
    units = (measures.stated(x, is_time) for x in (header, other))
    assert measures.factor(*units, "It") == pytest.approx(size)


def test_new_readings_are_converted_or_refused():
    frame = example("ig.M3").to_frame()

    def read(time, value, clock=1, size=1):
        own = frame.assign(time=clock * frame["time"], value=size * frame["value"])
        return jaxdeg.read(own.rename(columns={"time": time, "value": value}))

    fit, other = jaxdeg.fit(read("days", "drop (V)"), "ig.M3"), read("hours", "drop_mV", 24, 1000)
    life = fit.remaining_life(1, 60, data=other)
    assert life.median() == pytest.approx(fit.remaining_life(1, 60).median())
    assert "time from hours into days" in life.notes[0] and "value from mV into V" in life.notes[1]
    pd.testing.assert_frame_equal(fit.forecast(1, [30], data=other), fit.forecast(1, [30]))
    pd.testing.assert_frame_equal(fit.remaining_lives(60, data=other), fit.remaining_lives(60))
    for wrong in (read("cycles", "drop (V)"), read("days", "drop (mm)")):
        with pytest.raises(jaxdeg.DataError, match="cannot be turned into"):
            fit.remaining_life(1, 60, data=wrong)


def test_conditions_and_histories_are_converted_or_refused():
    model = heated("ig.M4")
    frame = example(model).to_frame().rename(columns={"time": "days"})
    fit = quiet(jaxdeg.fit, jaxdeg.read(frame), model)
    days, hours = ({x: [2 * n, 9 * n], "temp_c": [90, 40]} for x, n in (("days", 1), ("hours", 24)))
    assert fit.lifetime(30, at=hours).median() == pytest.approx(fit.lifetime(30, at=days).median())
    with pytest.raises(jaxdeg.DataError, match="in cycles, and is needed in days"):
        fit.lifetime(30, at={"cycles": [2, 9], "temp_c": [90, 40]})
    logged = jaxdeg.read(frame.drop(columns="temp_c"), history=hours)
    assert logged.history["temp_c"].time.tolist() == [2, 9]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gamma.M3", "ig.M4", "wiener.M2"])
def test_repeats_can_be_fitted_simulated_and_gone_on_from(name):
    data = assayed()
    fit = quiet(jaxdeg.fit, data, jaxdeg.model(name, clock="linear", noise=True))
    within = np.sqrt(np.diff(data.value)[::2] @ np.diff(data.value)[::2] / 72)
    assert fit.converged
    assert np.ravel(fit.params["noise_sd"])[0] == pytest.approx(within, rel=0.1)
    drawn = jaxdeg.simulate(fit.model, fit.params, data)
    assert 0.5 < np.diff(drawn.value)[::2].std() / (2**0.5 * within) < 1.5
    true = fit.true_paths()["mean"].to_numpy()
    assert true[::2] == pytest.approx(true[1::2], abs=0.02)
    assert np.isfinite([*fit.residuals()["residual"], fit.remaining_life(0, 40).median()]).all()
