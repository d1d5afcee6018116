import itertools

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxdeg
from tests.support import PAPER, example, quiet

M0 = jaxdeg.model("ig.M0")


def small(seed):
    usage = np.random.default_rng(seed).wald(10, 100, 10).cumsum()
    return jaxdeg.simulate(M0, PAPER, units=12, times=range(1, 11), usage=usage, seed=seed)


def wide_search(data):
    """The interior maxima of a plain NumPy likelihood from 16 starts, highest first."""
    time, usage, value = (x.reshape(12, -1) for x in (data.time, data.usages["usage"], data.value))
    rises, total = np.diff(value), value[:, -1]

    def loss(x):
        at, bt, au, bu, kappa, sigma2 = np.exp(x)
        steps = np.diff(bt * (time / time.max()) ** at + bu * (usage / usage.max()) ** au)
        own = steps.sum(1) / total
        within = np.log(steps / np.sqrt(2 * np.pi * rises**3)) - (
            steps - own[:, None] * rises
        ) ** 2 / (2 * rises)
        between = np.log1p(sigma2 * total) + total * (own - kappa) ** 2 / (1 + sigma2 * total)
        return between.sum() / 2 - within.sum()

    found = []
    for at, au in itertools.product([0.5, 0.9, 1.4, 3], repeat=2):
        with np.errstate(all="ignore"):
            end = optimize.minimize(loss, np.log([at, 60, au, 40, 5, 0.5]), method="BFGS")
        if np.abs(end.x[[0, 2]]).max() < 4 and np.abs(end.jac).max() < 1e-2:
            found.append(-end.fun)
    return sorted(found, reverse=True)


@pytest.mark.parametrize(
    ("methods", "count"),
    [(["auto"], 12), pytest.param(["auto", "newton", "em", "lbfgs"], 100, marks=pytest.mark.slow)],
)
def test_the_higher_of_two_maxima_is_returned(methods, count):
    with_two = 0
    for data in map(small, range(count)):
        found = wide_search(data)
        with_two += found[0] - found[-1] > 1e-2
        for method in methods:
            fit = quiet(jaxdeg.fit, data, M0, method=method)
            assert fit.converged
            assert fit.loglik > found[0] - 1e-5
    assert with_two >= count / 4


def test_a_second_maximum_as_good_is_reported():
    """With usage proportional to time, the two power clocks can swap roles exactly."""
    params = PAPER | {"alpha_t": 2.5, "beta_t": 0.3, "alpha_u": 0.5, "beta_u": 10.0}
    data = jaxdeg.simulate(M0, params, units=12, times=range(1, 11), usage=3.0)
    with pytest.warns(jaxdeg.FitWarning, match="second maximum"):
        fit = jaxdeg.fit(data, M0)
    assert fit.rival["loglik"] == pytest.approx(fit.loglik, abs=1e-6)
    assert fit.rival["params"]["alpha_t"] == pytest.approx(fit.params["alpha_u"], rel=1e-4)


def test_linear_clocks_on_proportional_scales_are_not_identified():
    data = jaxdeg.simulate(M0, PAPER, units=12, times=range(1, 11), usage=3.0)
    with pytest.warns(jaxdeg.FitWarning, match="not identified"):
        fit = jaxdeg.fit(data, jaxdeg.model("ig.M0", clock="linear"))
    assert (fit.converged, fit.status) == (False, "not identified")
    assert "proportional to time" in fit.summary()
    with pytest.raises(jaxdeg.DataError, match="needs a converged fit"):
        fit.bootstrap(10)


def test_a_scale_without_effect_ends_on_its_boundary():
    frame = example("ig.M3").to_frame()
    frame["usage"] = np.sqrt(frame.time)  # concave, while the wear is convex
    fit = jaxdeg.fit(jaxdeg.read(frame), jaxdeg.model("ig.M0", clock="linear"))
    assert fit.converged
    assert (fit.at_boundary, fit.params["beta_u"]) == (("beta_u",), 0)


def test_exact_readings_have_no_maximum():
    frame = small(0).to_frame()
    with pytest.warns(jaxdeg.FitWarning, match="did not converge"):
        fit = jaxdeg.fit(
            jaxdeg.read(frame.assign(value=frame.time)),
            jaxdeg.model("ig.M4", clock="linear"),
            method="newton",
        )
    assert not fit.converged


def test_accelerated_em_is_monotone_and_needs_no_newton():
    data = example(M0)
    fit = quiet(jaxdeg.fit, data, M0, method="em", polish=False, trace=True)
    assert fit.converged
    assert fit.loglik == pytest.approx(quiet(jaxdeg.fit, data, M0).loglik, abs=1e-6)
    assert len(fit.trace) == fit.steps
    assert (fit.trace.loglik.diff().dropna() >= 0).all()


def test_plain_em_is_monotone_and_says_when_it_ran_out():
    with pytest.warns(jaxdeg.FitWarning, match="max steps"):
        fit = jaxdeg.fit(
            example(M0),
            M0,
            method="em",
            init=PAPER,
            accelerate=False,
            polish=False,
            max_steps=15,
            trace=True,
        )
    assert (np.diff(fit.trace.loglik) > 0).all()
    assert fit.trace.iloc[-1].kappa == fit.params["kappa"]


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["closed_form", "trapezoid", "monte_carlo", "paper"])
def test_every_e_step_reaches_the_maximum(rule):
    fit = quiet(jaxdeg.fit, example(M0), jaxdeg.model("ig.M0", quadrature=rule), method="em")
    assert fit.loglik == pytest.approx(quiet(jaxdeg.fit, example(M0), M0).loglik, abs=1e-6)


def test_auto_falls_back_when_newton_fails():
    model = jaxdeg.model("ig.M4")
    data, hopeless = example(model), {"alpha_t": 1e4, "beta_t": 1.0, "gamma": 1.0}
    assert quiet(jaxdeg.fit, data, model, method="newton", init=hopeless).status == "not finite"
    fit = jaxdeg.fit(data, model, init=hopeless)
    assert (fit.converged, fit.method) == (True, "em")
    assert "fell back on em" in fit.summary()


@pytest.mark.xdist_group("ig-batch")
def test_a_batch_equals_single_fits_and_isolates_failure(x64):
    model = jaxdeg.model("ig.M3")
    each = [model.prepare(example(model, seed=seed)) for seed in range(4)]
    each[2] = model.refill(each[2], each[2].value * np.nan)
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    together = jax.jit(jax.vmap(lambda a: jaxdeg.maximize(model, a)))(stacked)
    assert together.status.tolist() == [0, 0, jaxdeg.Status.NOT_FINITE, 0]
    np.testing.assert_allclose(
        together.loglik, [jaxdeg.maximize(model, a).loglik for a in each], rtol=1e-10
    )
