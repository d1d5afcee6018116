"""Curves and clocks of free shape, and robust errors."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jaxdeg
from jaxdeg.families.path.errors import Normal, Student
from jaxdeg.numerics.splines import knots_for, rising_spline
from tests.support import ROOT, data_path, example, heated, quiet, truth

slow = pytest.mark.slow


@given(st.lists(st.floats(0, 10), min_size=2, max_size=9), st.floats(0, 3))
def test_a_spline_is_the_integral_of_its_slopes(slopes, x):
    knots = np.linspace(0, 1, len(slopes))
    grid = np.union1d(knots[knots < x], [0, x])
    expected = integrate.trapezoid(np.interp(grid, knots, slopes), grid)
    assert rising_spline(np.array(x), slopes, np) == pytest.approx(expected, abs=1e-12)


def test_knots_come_from_the_times():
    counts = [knots_for(x, x.max()) for x in map(np.arange, (4, 11, 31, 1001))]
    assert counts == [2, 4, 6, 9]
    assert knots_for(np.geomspace(1, 1000, 8), 1000) == 2


def test_students_law_is_scipys(x64):
    law, own, x = stats.t(4), Student(), np.array([-3e4, -40, -2, -0.1, 0.3, 5, 900])
    np.testing.assert_allclose(own.log_density(x), law.logpdf(x), rtol=1e-12)
    np.testing.assert_allclose(own.log_between(x - 1e9, x), law.logcdf(x), rtol=1e-4, atol=1e-12)
    np.testing.assert_allclose(own.to_normal(x[:4]), stats.norm.ppf(law.cdf(x[:4])), rtol=1e-9)
    np.testing.assert_allclose(own.from_normal(own.to_normal(x)), x, rtol=1e-8)


@pytest.mark.parametrize(("own", "law"), [(Normal(), stats.norm()), (Student(), stats.t(4))])
def test_a_lift_gains_what_the_densities_do(x64, own, law):
    rng, size = np.random.default_rng(0), 20_000  # whose plain product would overflow
    x, mask = np.sort(rng.standard_t(2, size)), rng.random(size) < 0.8
    lifts, along = np.linspace(-8, 8, 5) / size**0.5, mask * rng.uniform(0.5, 1, size)

    def gains(lifts):
        return (law.logpdf(x - lifts[:, None] * along) - law.logpdf(x)).sum(1)

    found, slopes = jax.jit(lambda y: jax.jvp(lambda z: own.gains(x, along, z), [y], [y**0]))(lifts)
    np.testing.assert_allclose(found, gains(lifts), atol=1e-8)
    np.testing.assert_allclose(slopes, (gains(lifts + 1e-4) - gains(lifts - 1e-4)) / 2e-4, 1e-5)
    near = np.linspace(-9, 9, 13)[:, None] + [-1e-3, 0, 1e-3]
    bends = law.logpdf(near) @ [-1e6, 2e6, -1e6]
    np.testing.assert_allclose(own.bends(near[:, 1])[-1], bends, atol=1e-6)


def test_robust_errors_with_a_random_level_integrate_as_a_grid_does(x64):
    time, value = np.arange(8.0), np.array([0.7, 1.4, 2.9, 9.0, 4.4, 5.9, 6.6, 8.1])
    table = {"unit": [1] * 8 + [2] * 5, "time": [*time, *time[:5]], "value": [*value, *value[:5]]}
    model = jaxdeg.model("path.linear", random=["rate", "level"], robust=True, nodes=25)
    cov, z = np.array([[0.04, 0.03], [0.03, 0.25]]), np.linspace(-6, 6, 401)
    effects = np.stack(np.meshgrid(0.2 * z, 0.5 * z), -1)
    mean = 0.2 + effects[..., 1:] + np.exp(effects[..., :1]) * time
    each, prior = stats.t.pdf(value, 4, mean, 0.3), stats.multivariate_normal(cov=cov).pdf(effects)
    expected = [np.log((each[..., :n].prod(-1) * prior).sum() * 0.1 * 0.03**2) for n in (8, 5)]
    params = {"level": 0.2, "rate": 1.0, "cov": cov, "noise_sd": 0.3}
    found = jax.jit(model.unit_log_likelihoods)(params, model.prepare(jaxdeg.read(table)))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("size", [0.3, 0.5, 0.7, 1.5, 2.0, 3.0])
def test_a_robust_line_is_not_held_by_a_few_readings_near_the_usual_pace(x64, size):
    """Three readings in ten follow the median unit, which gives a lesser mode at the start."""
    time = np.arange(1.0, 41)
    value = np.where(np.isin(time % 10, (1, 4, 7)), 1.0, size) * time
    model = jaxdeg.model("path.linear", fixed={"level": 0}, robust=True, nodes=25)
    arrays = model.prepare(jaxdeg.read({"unit": 1, "time": time, "value": value}))
    z = np.linspace(-4, 4, 40001)
    joint = stats.t.logpdf(value, 4, np.exp(0.5 * z)[:, None] * time, 1.0).sum(1)
    expected = special.logsumexp(joint + stats.norm.logpdf(z)) + np.log(z[1] - z[0])
    found = model.log_likelihood({"rate": 1.0, "cov": [[0.25]], "noise_sd": 1.0}, arrays)
    assert float(found) == pytest.approx(expected, abs=1e-2)


def test_the_nodes_follow_a_users_curve_when_it_changes(x64):
    gain, time = [1.0], np.arange(1.0, 7)
    model = jaxdeg.Path(curve=lambda t, rate: gain[0] * rate * t, random=["rate"])
    arrays = model.prepare(jaxdeg.read({"unit": 1, "time": time, "value": time + 0.01}))

    def loglik(rate):
        params = {"rate": rate, "cov": [[0.25]], "noise_sd": 0.02}
        return float(jax.jit(lambda: model.log_likelihood(params, arrays))())

    before, gain[0] = loglik(1.0), 2.0
    assert loglik(0.5) == pytest.approx(before, abs=1e-8)


def test_robust_errors_integrate_as_quadrature_does(x64):
    time, value = np.arange(1.0, 7), np.array([1.2, 1.9, 9.0, 4.4, 5.1, 6.6])
    model = jaxdeg.model("path.linear", fixed={"level": 0}, robust=True, nodes=25)
    arrays = model.prepare(jaxdeg.read({"unit": 1, "time": time, "value": value}))

    def joint(z):
        return stats.t.pdf(value, 4, np.exp(0.2 * z) * time, 0.3).prod() * stats.norm.pdf(z)

    expected = np.log(integrate.quad(joint, -6, 6, points=[0.3], epsabs=0)[0])
    found = model.log_likelihood({"rate": 1.0, "cov": [[0.04]], "noise_sd": 0.3}, arrays)
    assert float(found) == pytest.approx(expected, abs=1e-3)


@slow
def test_a_typo_costs_a_robust_path_little():
    model = jaxdeg.model("path.linear", random=["rate"], robust=True)
    data = example(model)
    slipped = dataclasses.replace(
        data, value=np.where(np.arange(len(data)) == 9, 10, 1) * data.value
    )
    clean, marred = (jaxdeg.fit(x, model).lifetime(30).ppf(0.1) for x in (data, slipped))
    assert marred == pytest.approx(clean, rel=0.01)


@slow
@pytest.mark.parametrize(
    ("file", "stress", "expected"),
    [
        ("resistor", {"celsius": "arrhenius"}, (0.20428, 0.128563, 12.599855)),
        ("metalwear", {"grams": "exponential"}, (0.0173258, 0.0486327, 120.76183)),
    ],
)
def test_log_log_lines_match_nlme(file, stress, expected):
    data = jaxdeg.read(data_path(f"wild/{file}.csv"))
    line = {
        "response": "log",
        "fixed": {"level": 0},
        "random": ["rate", "shape"],
        "positive": ["rate"],
    }
    fit = jaxdeg.fit(data, jaxdeg.model("path.power", stress=stress, stress_on="rate", **line))
    found = fit.params[f"stress_{next(iter(stress))}"], fit.params["noise_sd"]
    assert found == pytest.approx(expected[:2], rel=1e-3)
    assert fit.loglik + np.log(data.value).sum() == pytest.approx(expected[2], abs=1e-3)


@slow
@pytest.mark.parametrize(
    "model",
    [
        heated("path.knee", random=["knee"]),
        jaxdeg.model("path.growth", random=["rate"]),
        jaxdeg.model("path.runaway", random=["rate"]),
        heated("path.spline", random=["rate"], knots=4, robust=True),
        heated("gamma.M3", clock="spline4"),
        jaxdeg.model("ig.M3", clock="spline4"),
    ],
    ids=["knee", "growth", "runaway", "spline", "gamma", "ig"],
)
def test_a_shape_is_recovered_saved_and_given_an_interval(tmp_path, model):
    fit = quiet(jaxdeg.fit, data := example(model, units=30, inspections=16), model)
    threshold = float(np.median(data.value[data.time == data.time.max()]))
    at = {"at": {"temp_c": 60}} if data.stresses else {}
    true = dataclasses.replace(fit, params={k: np.array(x) for k, x in truth(model).items()})
    assert fit.converged
    b10 = quiet(fit.confint, 0.999, "profile", of="B10", threshold=threshold, **at).iloc[0]
    assert b10["lower"] < true.lifetime(threshold, **at).ppf(0.1) < b10["upper"] < 2 * b10["lower"]
    fit.save(tmp_path / "f.json")
    assert jaxdeg.load(tmp_path / "f.json").lifetime(threshold, **at).ppf(0.1) == pytest.approx(
        b10["estimate"]
    )


@slow
def test_a_spline_clock_takes_its_knots_from_the_data_and_is_sampled():
    data = example("ig.M4", inspections=16)
    fit = jaxdeg.fit(data, jaxdeg.model("ig.M4", clock="spline"))
    assert (fit.model.clock, fit.n_params) == ("spline5", 6)
    assert fit.params["alpha_t"][-1] == data.time.max()
    posterior = quiet(jaxdeg.sample, data, fit.model, chains=2, draws=300, warmup=300)
    assert (posterior.params["alpha_t"][..., -1] == data.time.max()).all()
    assert posterior.lifetime(15).median() == pytest.approx(fit.lifetime(15).median(), rel=0.02)


def test_a_fit_of_version_4_opens_whole():
    path = ROOT / "tests" / "fixtures" / "fit-v4.json"
    fit, stored = jaxdeg.load(path), json.loads(path.read_text())
    assert (stored["version"], fit.model.robust, fit.model.knots) == (4, True, 3)
    assert (fit.data.repeats().sum(), fit.params) == (7, stored["params"])
