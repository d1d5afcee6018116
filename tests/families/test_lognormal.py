"""Lognormal random effects, against SciPy's laws summed over a fine grid of the effect."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import jaxdeg
from jaxdeg.families.specs import from_spec, to_spec

slow = pytest.mark.slow
Z = np.linspace(-12, 12, 48_001)


def setting(family, size, cv2):
    effect = {"kappa": size, "sigma2": cv2 * size**2}
    effect = effect if family == "ig" else {"rate": size, "rate_cv2": cv2}
    model = jaxdeg.model(f"{family}.M3", clock="linear", random_effect="lognormal")
    variance = np.log1p(cv2)
    return model, {"beta_t": size} | effect, size * np.exp(np.sqrt(variance) * Z - variance / 2)


def law(family, effect, clock):
    if family == "gamma":
        return stats.gamma(clock, scale=1 / effect)
    return stats.invgauss(1 / (effect * clock), scale=clock**2)


@pytest.mark.parametrize("family", ["ig", pytest.param("gamma", marks=slow)])
@pytest.mark.parametrize(("size", "cv2"), [(1.0, 1.0), (5.0, 0.0), (5.0, 0.1), (30.0, 1.0)])
def test_likelihood_life_and_effects(family, size, cv2):
    model, truth, effect = setting(family, size, cv2)
    data = jaxdeg.simulate(model, truth, units=9, times=range(1, 8))  # which is padded
    fit = dataclasses.replace(jaxdeg.fit(data, model), params=truth)
    steps, prior = np.diff(data.value.reshape(9, 8)), stats.norm.logpdf(Z) + np.log(Z[1] - Z[0])
    joint = prior + law(family, effect, size).logpdf(steps[..., None]).sum(1)
    with jax.enable_x64(True):
        ours = np.asarray(model.unit_log_likelihoods(truth, fit.arrays))
        one = model.rise_log_density(
            model.condition(truth, 6 * size, steps[0, :6].sum()), size, steps[0, 6]
        )
    np.testing.assert_allclose(ours[:9], logsumexp(joint, 1), atol=2e-4)
    assert (len(ours), float(ours[9:].sum())) == pytest.approx((12, 0))
    before = logsumexp(prior + law(family, effect, size).logpdf(steps[0, :6, None]).sum(0))
    assert float(one) == pytest.approx(logsumexp(joint[0]) - before, abs=4e-4)

    mass = np.exp(joint - logsumexp(joint, 1, keepdims=True))
    np.testing.assert_allclose(fit.effects().iloc[:, 0], mass @ effect, rtol=2e-4)
    limit = steps[0].sum() + 10
    lives = (
        (fit.lifetime(20), np.exp(prior), 20),
        (fit.remaining_life(data.units[0], limit), mass[0], 10),
    )
    for life, weights, gap in lives:
        for share, time in zip([1e-4, 0.1, 0.9], life.ppf([1e-4, 0.1, 0.9]), strict=True):
            with np.errstate(all="ignore"):
                failed = np.nansum(weights * law(family, effect, size * time).sf(gap))
            assert failed == pytest.approx(share, rel=1e-4)


@pytest.mark.parametrize("name", ["ig.M0", "gamma.M3"])
def test_it_is_an_option_like_any_other(name):
    usual, model = jaxdeg.model(name), jaxdeg.model(name, random_effect="lognormal")
    assert model.name == f"{name} (lognormal)"
    assert type(model) is type(usual)
    assert jaxdeg.model(model, random_effect=usual.random_effect) == usual
    assert from_spec(to_spec(model), may_import=False) == model == pickle.loads(pickle.dumps(model))
    assert model.restrictions(jaxdeg.model(name, random_effect=None)) == ["boundary"]
    assert model.restrictions(usual) is None


def test_a_subclass_takes_it_too():
    class Own(jaxdeg.Gamma):
        pass

    model, truth, _ = setting("gamma", 5.0, 0.5)
    arrays = model.prepare(jaxdeg.simulate(model, truth, units=4, times=range(1, 4)))
    own = Own(clock="linear", random_effect="lognormal")
    with jax.enable_x64():
        assert own.log_likelihood(truth, arrays) == model.log_likelihood(truth, arrays)


def test_a_negative_gamma_is_warned_of_where_it_drives_a_quantile():
    model, truth, _ = setting("ig", 10.0, 0.4)
    data = jaxdeg.simulate(model, truth, units=12, times=range(1, 11))
    fit = jaxdeg.fit(data, "ig.M3")
    fit = dataclasses.replace(fit, params=fit.params | {"sigma2": (fit.params["kappa"] / 2.5) ** 2})
    assert fit.lifetime(30).ppf(0.1) > 0  # 0.62% is a small part of 10%
    with pytest.warns(jaxdeg.FitWarning, match="negative for 0.62% of units.*lognormal"):
        fit.lifetime(30).ppf(0.01)


@slow
@pytest.mark.parametrize("options", [{"stress_on": "rate"}, {"noise": True}])
def test_under_stress_and_behind_a_gauge(options):
    model, truth, _ = setting("gamma", 5.0, 0.2)
    if "noise" in options:
        truth, design = truth | {"noise_sd": 0.2}, {}
    else:
        options, design = options | {"stress": ["temp_c"]}, {"stress": {"temp_c": [40, 80]}}
        truth = truth | {"stress_temp_c": 0.3}
    model = jaxdeg.model(model, **options)
    fit = jaxdeg.fit(jaxdeg.simulate(model, truth, units=16, times=range(1, 8), **design), model)
    with jax.enable_x64(True):
        gain = fit.loglik - float(fit.model.log_likelihood(truth, fit.arrays))
    assert 0 < 2 * gain < stats.chi2.isf(0.001, fit.n_params)
