"""A story's likelihood against closed forms and fine grids, with 2 readings a unit and with 200."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import jaxdeg
from jaxdeg.contract.preparing import prepared
from jaxdeg.core.parameters import Transform
from tests.process.stories import FRAIL, Frail, GammaM3, IgM3, Signals, Squared, TwoKinds, WienerM2
from tests.support import central_difference, jit, quiet

pytestmark = pytest.mark.usefixtures("x64")
SIZES = pytest.mark.parametrize("readings", [2, pytest.param(200, marks=pytest.mark.slow)])
CLOCK = {"alpha_t": 0.9, "beta_t": 30.0}


def table(changes, times):
    """From changes shaped (unit, step) or (unit, signal, step)."""
    value = np.insert(changes.cumsum(-1), 0, 0.0, -1).reshape(len(changes), -1, len(times))
    unit, signal, at = np.indices(value.shape).reshape(3, -1)
    columns = {"unit": unit, "signal": signal, "time": times[at], "value": value.ravel()}
    frame = pd.DataFrame(columns)
    frame = frame.drop(columns="signal") if changes.ndim == 2 else frame
    roles = {x: x for x in frame}
    return quiet(jaxdeg.read, frame, keep_all=True, **roles)


def on_grid(log_steps, prior, grid):
    """Each unit's log-likelihood by the midpoint rule. `log_steps` is given the effect."""
    logs = np.array([log_steps(x).sum(-1) for x in grid]) + prior.logpdf(grid)[:, None]
    return logsumexp(logs, 0) + np.log(grid[1] - grid[0])


@SIZES
@pytest.mark.parametrize(
    ("story", "preset", "effect", "spread"),
    [
        (GammaM3(), "gamma.M3", {"rate": 5.0}, "rate_cv2"),
        (IgM3(), "ig.M3", {"kappa": 5.0}, "sigma2"),
    ],
)
def test_presets_as_stories_from_a_spread_of_0_to_a_narrow_posterior(
    story, preset, effect, spread, readings
):
    model, times = jaxdeg.model(preset), np.linspace(0, 10, readings)[1:]
    both = jit(lambda p, own, other: (story.log_likelihood(p, own), model.log_likelihood(p, other)))
    # In the last, the posterior is some hundreds of times narrower than the prior.
    for beta, size in ((30.0, 0.0), (30.0, 1e-7), (30.0, 1e-3), (30.0, 0.2), (1e5, 0.2)):
        params = CLOCK | effect | {"beta_t": beta, spread: size}
        data = jaxdeg.simulate(model, params, units=6, times=times)
        found, wanted = both(params, story.prepare(data), model.prepare(data))
        assert float(found) == pytest.approx(float(wanted), abs=1e-5)


@pytest.mark.parametrize("spread", [0.0, 1e-4, 0.1])
def test_the_hessian_is_the_presets(spread):
    model, params = jaxdeg.model("gamma.M3"), CLOCK | {"rate": 5.0, "rate_cv2": spread}
    data = jaxdeg.simulate(model, params | {"rate_cv2": 0.02}, units=8, times=range(1, 6))
    transform = Transform(GammaM3().parameters(GammaM3().prepare(data)))
    found, wanted = (
        hessian_of(each)(each.prepare(data), transform.coordinates(params))
        for each in (GammaM3(), model)
    )
    np.testing.assert_allclose(found, wanted, rtol=2e-3, atol=2e-3)


def hessian_of(model, known={}):  # noqa: B006  # so that each is compiled once
    def hessian(arrays, theta):
        transform = Transform(GammaM3().parameters(arrays))
        return jax.hessian(lambda x: model.log_likelihood(transform.params(x), arrays))(theta)

    return known.setdefault(model, jit(hessian))


@SIZES
def test_a_posterior_with_two_modes(readings):
    rng, times = np.random.default_rng(0), np.linspace(0, 10, readings)
    drifts, dt = rng.normal(0.3, 1.0, (12, 1)) ** 2, np.diff(times)
    changes = rng.normal(drifts * dt, np.sqrt(0.01 * dt))
    arrays = Squared().prepare(table(changes, times))
    found = jit(Squared().unit_log_likelihoods)({"mu": 0.3, "var": 1.0, "sigma2": 0.01}, arrays)
    wanted = on_grid(
        lambda x: stats.norm.logpdf(changes, x**2 * dt, np.sqrt(0.01 * dt)),
        stats.norm(0.3, 1.0),
        np.linspace(-4, 4, 4001),
    )
    np.testing.assert_allclose(found, wanted, atol=1e-4)


@SIZES
def test_a_change_point_has_a_kink_at_each_inspection(readings):
    model, times = jaxdeg.model("process.two_phase"), np.linspace(0, 16, readings)
    params = {"early": 6.0, "late": 18.0, "rate": 6.0, "knee": 9.0, "knee_sd": 0.4}
    arrays = model.prepare(jaxdeg.simulate(model, params, units=4, times=times))

    def log_steps(knee):
        clock = 6 * np.minimum(times, knee) + 18 * np.maximum(times - knee, 0)
        return stats.gamma.logpdf(np.diff(arrays.value), np.diff(clock), scale=1 / 6)

    wanted = on_grid(log_steps, stats.lognorm(0.4, scale=9), np.linspace(0.5, 90, 12_001))
    np.testing.assert_allclose(jit(model.unit_log_likelihoods)(params, arrays), wanted, atol=3e-4)
    transform = Transform(model.parameters(arrays))
    slope = jax.grad(lambda x: model.log_likelihood(transform.params(x), arrays))
    theta = np.asarray(transform.coordinates(params))
    both = jit(lambda x: (slope(x), jax.jacfwd(slope)(x)))
    numeric = central_difference(lambda x: both(x)[0], theta, 1e-2)
    np.testing.assert_allclose(both(theta)[1], numeric, rtol=0.01, atol=0.01)


@pytest.mark.parametrize(("signals", "readings"), [(2, 2), (2, 200), (3, 6)])
@pytest.mark.slow
def test_jointly_normal_effects_give_a_dense_normal(signals, readings):
    rng, times = np.random.default_rng(0), np.linspace(0, 10, readings)
    mu, spread, sd = (np.linspace(x, 2 * x, signals) for x in (1.0, 0.3, 0.05))
    cov, dt = np.outer(spread, spread) * (0.6 + 0.4 * np.eye(signals)), np.diff(times)
    whole = stats.multivariate_normal(
        np.kron(mu, dt), np.kron(cov, np.outer(dt, dt)) + np.diag(np.kron(sd**2, dt))
    )
    changes = whole.rvs(5, rng)
    arrays = Signals().prepare(table(changes.reshape(5, signals, -1), times))
    params = {"mu": mu, "spread": spread, "rho": 0.6, "sd": sd}
    found = jit(Signals().unit_log_likelihoods)(params, arrays)
    np.testing.assert_allclose(found, whole.logpdf(changes), atol=1e-4)


def test_padding_feeds_no_zero_shape_to_a_density():
    frame = jaxdeg.simulate(Frail(), FRAIL, units=5, times=range(1, 10)).to_frame()
    data = quiet(jaxdeg.read, frame[frame["time"] < 2 * frame["unit"] - 1.5], keep_all=True)
    params = FRAIL | {"alpha": 0.6}

    def views(arrays):
        slopes = jax.grad(lambda p, t: Frail().log_likelihood(p, Frail().refill(arrays, time=t)), 1)
        return jax.value_and_grad(Frail().log_likelihood)(params, arrays), slopes(
            params, arrays.time
        )

    tight, loose = (jit(views)(prepared(Frail(), data, pad)[0]) for pad in (False, True))
    assert all(np.isfinite(x).all() for x in jax.tree.leaves((tight, loose)))
    np.testing.assert_allclose(*(jax.tree.leaves(x[0]) for x in (tight, loose)), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("readings", [2, 200])
def test_a_spread_of_0_is_a_maximum_on_the_boundary(readings):
    """The totals scatter less than the steps alone would make them."""
    rng, times = np.random.default_rng(0), np.linspace(0, 10, readings + 1)
    changes = rng.normal(0, 0.3, (9, readings))
    data = table(changes - 0.8 * changes.mean(1, keepdims=True) + 1.0, times)
    fit, preset = jaxdeg.fit(data, WienerM2()), quiet(jaxdeg.fit, data, "wiener.M2")
    assert fit.converged and fit.at_boundary == ("var",) and fit.params["var"] == 0
    assert fit.loglik == pytest.approx(preset.loglik, abs=1e-6)
    found, wanted = (quiet(x.confint).iloc[:, :3].to_numpy() for x in (fit, preset))
    np.testing.assert_allclose(found, wanted, rtol=0.02, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("readings", [2, 200])
def test_labels_that_could_swap_do_not(readings):
    truth, times = {"drifts": [1.0, 2.0], "share": 0.7, "sd": 0.4}, np.linspace(0, 10, readings)
    fit = jaxdeg.fit(jaxdeg.simulate(TwoKinds(), truth, units=40, times=times), TwoKinds())
    assert fit.converged and fit.rival is None
    np.testing.assert_allclose(np.sort(fit.params["drifts"]), [1, 2], rtol=0.1)
    boot = fit.bootstrap(64)
    assert boot.failed == 0 and (np.abs(boot.params["drifts"] - fit.params["drifts"]) < 0.3).all()


@pytest.mark.slow
def test_the_functional_layer_composes():
    model = WienerM2()
    truth = {"mu": 1.0, "var": 0.09, "sigma2": 0.2}
    arrays = model.prepare(jaxdeg.simulate(model, truth, units=10, times=range(1, 6)))

    def estimate(mu, key):
        drawn = model.simulate(key, truth | {"mu": mu}, arrays)
        best = jaxdeg.maximize(model, drawn)
        return best.params["mu"], drawn.value[:, -1].mean() / 5

    each = jit(jax.vmap(jax.value_and_grad(estimate, has_aux=True), (None, 0)))
    (found, mean), slope = each(1.0, jax.random.split(jax.random.key(0), 3))
    np.testing.assert_allclose(found, mean, rtol=1e-5)
    np.testing.assert_allclose(slope, 1.0, rtol=1e-4)
