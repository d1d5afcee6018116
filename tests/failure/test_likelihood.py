"""Fits and lives with failures, against reference values, quadrature and plain simulation."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxdeg
from jaxdeg.analysis.fleet import Running
from jaxdeg.data.endings import OWN
from jaxdeg.numerics.precision import in_float64
from tests.failure.cases import CASES, GAMMA, SUDDEN, TIMES, WEAR, at_truth, case, fitted, fleet
from tests.support import data_path, quiet, reference

slow = pytest.mark.slow


def each(names, quick=("gamma",)):
    group = pytest.mark.xdist_group
    return [
        pytest.param(x, marks=[group(f"failure-{x}"), *[slow] * (x not in quick)]) for x in names
    ]


@slow
@pytest.mark.parametrize("row", reference("fleet")["failures"], ids=lambda x: x["data"])
def test_the_reference_fits_match(row):
    data, expect = quiet(jaxdeg.read, data_path(row["data"]), failed="failed"), dict(row["expect"])
    fit = quiet(jaxdeg.fit, data, jaxdeg.model(row["model"], **row["options"]))
    assert fit.converged and fit.n_params == expect.pop("n_params")
    assert fit.loglik == pytest.approx(expect.pop("loglik"), abs=0.03)
    if "B10" in expect:
        assert fit.lifetime().ppf(0.1) == pytest.approx(expect.pop("B10"), rel=0.005)
    assert {name: float(fit.params[name]) for name in expect} == pytest.approx(expect, rel=0.02)


def test_each_kind_of_ending_adds_the_term_that_quadrature_gives(x64):
    rows = [
        *[("found", 0, 0.0, ""), ("found", 10, 11.0, ""), ("found", 20, 21.0, "wear")],
        *[("timed", 0, 0.0, ""), ("timed", 15, 16.0, ""), ("timed", 18, None, "wear")],
        *[("struck", 0, 0.0, ""), ("struck", 12, 14.0, ""), ("struck", 16, None, "sudden")],
        *[("either", 0, 0.0, ""), ("either", 14, 15.0, ""), ("either", 19, 19.5, "yes")],
        *[("runs", 0, 0.0, ""), ("runs", 16, 15.0, ""), ("runs", 20, None, "no")],
    ]
    frame = pd.DataFrame(rows, columns=["unit", "time", "value", "failed"])
    frame = pd.concat(frame.assign(unit=frame["unit"] + f" {k}") for k in range(10))
    data, (model, truth) = quiet(jaxdeg.read, frame, failed="failed"), case("gamma")
    sound, weibull = stats.norm(20, 2).sf, stats.weibull_min(2, scale=35)

    def step(time, rise):
        return stats.gamma.pdf(rise, 2 * time, scale=0.5)

    def later(level, time):
        return integrate.quad(lambda x: step(time, x) * sound(level + x), 0, 40)[0]

    wear_density = (later(16, 2.999) - later(16, 3.001)) / 0.002
    terms = {
        "found": step(10, 11) * step(10, 10) * (sound(11) - sound(21)) * weibull.sf(20),
        "timed": step(15, 16) * wear_density * weibull.sf(18),
        "struck": step(12, 14) * later(14, 4) * weibull.pdf(16),
        "either": step(14, 15)
        * step(5, 4.5)
        * (sound(15) * weibull.sf(14) - sound(19.5) * weibull.sf(19)),
        "runs": step(16, 15) * later(15, 4) * weibull.sf(20),
    }
    found = jax.jit(model.unit_log_likelihoods)(truth, model.prepare(data))
    np.testing.assert_allclose(found, np.log([terms[x.split()[0]] for x in data.units]), atol=2e-3)


@pytest.mark.parametrize("name", each(CASES))
def test_simulation_recovers_the_truth(name):
    fit, truth = fitted(name), case(name)[1]
    assert fit.converged and 20 < (fit.data.endings().cause > 0).sum() < 80
    arrays = fit.model.prepare(fit.data)
    with jax.enable_x64(True):
        drop = fit.loglik - float(jax.jit(fit.model.log_likelihood)(truth, arrays))
    assert 0 < 2 * drop < stats.chi2(fit.n_params).ppf(0.999)


def plain_lives(name, count=40_000, dt=0.02):
    """New units, stepped in NumPy: the time of each one's wear failure and of its sudden one."""
    rng, truth = np.random.default_rng(1), CASES[name][2]
    own = rng.normal(20, 2, count) if "threshold_mean" in truth else np.inf
    level, dose = np.zeros(count), rng.exponential(size=count)
    drift, speed = rng.normal(1, 0.02**0.5, count), rng.normal(2, 0.1**0.5, count)
    if name in ("path", "link"):
        level, drift = rng.normal(1, 0.3**0.5, count), rng.lognormal(0, 0.2, count)
    worn, struck = np.full((2, count), np.inf)
    for t in np.arange(dt, 30, dt):
        before = level
        if name == "wiener":
            level = level + drift * dt + rng.normal(0, (0.5 * dt) ** 0.5, count)
        elif name == "ig":
            level = level + rng.wald(2 * dt / speed, (2 * dt) ** 2)
        else:
            level = level + (drift * dt if "level" in truth else rng.gamma(2 * dt, 0.5, count))
        margin = 0.5826 * (0.5 * dt) ** 0.5 * (name == "wiener")  # for crossings between steps
        worn[np.isinf(worn) & (level >= own - margin)] = t
        if "sudden_shape" in truth:
            shape, scale = truth["sudden_shape"], truth["sudden_scale"]
            pull = np.exp(truth.get("sudden_link", 0) * (before + level) / 2)
            dose -= ((t / scale) ** shape - (max(t - dt, 0) / scale) ** shape) * pull
            struck[np.isinf(struck) & (dose < 0)] = t
    return worn, struck


@slow
@pytest.mark.parametrize("name", each(x for x in CASES if x != "noisy"))
def test_life_by_cause_is_that_of_a_plain_simulation(name):
    (worn, struck), times = plain_lives(name), np.array([8.0, 16, 20, 26])
    found = at_truth(name).lifetime().causes(times)
    for cause, own, other in (("wear", worn, struck), ("sudden", struck, worn)):
        shares = ((own[:, None] <= times + 1e-6) & (own < other)[:, None]).mean(0)
        np.testing.assert_allclose(found[cause], shares, atol=0.009)


@slow
@pytest.mark.parametrize("name", each(["ig", "wiener", "path", "link"]))
def test_remaining_life_holds_its_share_of_the_units_that_are_left(name):
    """Units that still run at 16 are predicted, and then seen at 20."""
    data = quiet(jaxdeg.simulate, *case(name), units=400, times=TIMES[:10], seed=3)
    frame, end = data.to_frame(), pd.Series(data.endings().end, data.units)
    left = end.index[end > 16]
    early = frame[frame["unit"].isin(left) & (frame["time"] <= 16)][["unit", "time", "value"]]
    running, shares = quiet(jaxdeg.read, early), np.array([0.1, 0.5])
    fit = at_truth(name)
    lives = in_float64(Running(fit, OWN, running, {}).quantiles)(fit.params, shares)
    failed = pd.Series(data.endings().cause > 0, data.units)[list(running.units)]
    for life, share in zip(lives.T, shares, strict=True):
        soon, late = failed[life < 4], failed[life > 4]
        assert stats.binom.cdf(soon.sum(), len(soon), share) > 0.001
        assert stats.binom.sf(late.sum() - 1, len(late), share) > 0.001


@pytest.mark.xdist_group("failure-gamma")
def test_having_lasted_informs_remaining_life_and_a_threshold_is_one_more_way_to_fail():
    rows = {"unit": "A", "time": [0, 10, 20], "value": [0.0, 10, 21]}
    fit, running = at_truth("gamma"), jaxdeg.read(pd.DataFrame(rows))
    rise, sound, weibull = (
        stats.gamma(2, scale=0.5),
        stats.norm(20, 2).sf,
        stats.weibull_min(2, 0, 35),
    )
    for cap in (None, 22.0):
        wear = rise.expect(lambda x: sound(21 + x), ub=(cap or 60) - 21) / sound(21)
        found = fit.remaining_life("A", cap, data=running).sf(1.0)
        assert found == pytest.approx(wear * weibull.sf(21) / weibull.sf(20), rel=1e-4)


@slow
@pytest.mark.xdist_group("failure-noisy")
def test_remaining_life_behind_a_gauge_is_that_of_weighted_paths():
    rows = {"unit": "A", "time": [10, 20], "value": [10.0, 19]}
    running = jaxdeg.read(pd.DataFrame(rows), start=0)
    paths = np.random.default_rng(0).gamma([20, 20, 4], 0.5, (10**6, 3)).cumsum(1)
    weights = stats.norm.pdf(paths[:, :2], [10, 19], 0.8).prod(1)
    now, later = weights @ stats.norm(20, 2).sf(paths[:, 1:])
    found = at_truth("noisy").remaining_life("A", data=running).sf(2.0)
    assert found == pytest.approx(later / now, abs=0.005)


@slow
@pytest.mark.parametrize("name", each(["gamma", "wiener", "path"]))
def test_one_threshold_for_all_ends_on_the_boundary_with_the_plain_life(name):
    (model, truth), plain = case(name, failure="wear"), case(name, failure=None)[0]
    truth = {k: x for k, x in truth.items() if k not in SUDDEN} | {"threshold_sd": 0.0}
    fit = quiet(jaxdeg.fit, quiet(jaxdeg.simulate, model, truth, units=80, times=TIMES), model)
    assert fit.converged and fit.params["threshold_sd"] < 0.5
    assert fit.params["threshold_mean"] == pytest.approx(20, abs=0.3)
    sharp = replace(fit, params=fit.params | {"threshold_sd": np.array(0.0)})
    own = {k: x for k, x in fit.params.items() if k not in WEAR}
    known = replace(fit, model=plain.suited_to(fit.data), params=own)
    wanted = known.lifetime(float(fit.params["threshold_mean"])).ppf([0.1, 0.5])
    np.testing.assert_allclose(sharp.lifetime().ppf([0.1, 0.5]), wanted, rtol=1e-3)


@slow
@pytest.mark.parametrize("stress_on", ["time", "rate"])
def test_stress_ages_both_causes(stress_on):
    model, truth = case("gamma", stress={"temp_c": "arrhenius"}, stress_on=stress_on)
    truth["stress_temp_c"] = np.array(0.2)
    design = {"units": 60, "times": TIMES, "stress": {"temp_c": [40, 60, 80]}}
    fit = quiet(jaxdeg.fit, quiet(jaxdeg.simulate, model, truth, **design), model)
    limits = fit.confint(method="wald", level=0.999)
    assert fit.converged and all(x.lower < truth[k] < x.upper for k, x in limits.iterrows())
    factor = fit.acceleration({"temp_c": 80}, method="wald")["estimate"].item()
    cold, hot = (fit.lifetime(at={"temp_c": x}) for x in (40, 80))
    np.testing.assert_allclose(hot.sf(3 / factor), cold.sf(3), rtol=1e-5)  # sudden alone by then
    assert hot.median() * factor == pytest.approx(cold.median(), rel=0.03)


@slow
def test_a_falling_signal_is_the_mirror_of_a_rising_one():
    frame = fleet("gamma").to_frame()
    data = jaxdeg.read(frame.assign(value=100 - frame["value"]), failed="failed")
    fit = quiet(jaxdeg.fit, data, case("gamma")[0])
    assert fit.loglik == pytest.approx(fitted("gamma").loglik, abs=1e-5)
    assert fit.lifetime().median() == pytest.approx(fitted("gamma").lifetime().median(), rel=1e-4)
    assert float(fit.params["rate"]) == pytest.approx(GAMMA["rate"], rel=0.2)
