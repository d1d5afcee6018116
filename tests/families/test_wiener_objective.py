"""The closed form for a shared schedule, against the search over every coordinate."""

import jax
import numpy as np
import pytest

import jaxdeg
from jaxdeg.core.objective import Objective
from jaxdeg.families.wiener.objective import PooledObjective
from jaxdeg.solvers.ascent import Settings, ascend

TRUTH = {"mu_a": [3, 4], "mu_b": [2, -3], "sigma2": [1, 2]}


def prepared(name, first, units=7):
    cov = 0.01 + 0.05 * np.eye(4)
    cov[:2] = cov[:, :2] = 0 if name == "wiener.M2" else 0.01
    cov[:2, :2] += np.eye(2) * (name == "wiener.M0")
    data = jaxdeg.simulate(name, TRUTH | {"cov": cov}, units=units, times=range(1, 9))
    frame, model = data.to_frame(), jaxdeg.model(name)
    return model, model.prepare(jaxdeg.read(frame[frame["time"] >= first]))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "first"), [("wiener.M0", 0), ("wiener.M0", 2), ("wiener.M2", 2)])
def test_it_has_the_likelihoods_value_and_derivatives_and_the_same_maximum(x64, name, first):
    model, arrays = prepared(name, first)

    @jax.jit
    def at(theta):
        objective = model.objective_on(arrays)
        assert isinstance(objective, PooledObjective)
        return objective.derivatives(theta), jax.value_and_grad(objective.value)(theta)

    for theta in np.array([[0.1, -0.2], [1.5, 0.7], [-3, -3], [5, 5]]):
        (value, grad, hessian), plain = at(theta)
        np.testing.assert_allclose(np.append(value, grad), np.append(*plain), rtol=1e-9, atol=1e-9)
        bends = [(at(theta + x)[1][1] - at(theta - x)[1][1]) / 2e-5 for x in 1e-5 * np.eye(2)]
        np.testing.assert_allclose(hessian, bends, rtol=1e-6, atol=1e-6)

    @jax.jit
    def searched():
        whole = Objective(model, arrays)
        start = whole.starts()[0] + 0.05
        top = ascend(whole, start, whole.params(start), Settings())
        return top.status, top.value, whole.params(top.theta)

    (status, top, params), found = searched(), jaxdeg.maximize(model, arrays)
    assert status == found.status == 0
    assert found.boundary["cov"]
    assert found.loglik == pytest.approx(float(top), abs=1e-8)
    for key, value in params.items():
        np.testing.assert_allclose(found.params[key], value, rtol=1e-6, atol=1e-7)


@pytest.mark.slow
def test_its_estimates_have_derivatives_in_the_readings(x64):
    model, arrays = prepared("wiener.M0", 2)
    move = np.random.default_rng(0).normal(size=arrays.value.shape) * arrays.mask

    def estimates(step):
        found = jaxdeg.maximize(model, model.refill(arrays, arrays.value + step * move)).params
        return jax.numpy.concatenate([found["cov"].ravel(), found["mu_a"], found["sigma2"]])

    slope = jax.jit(jax.jacfwd(estimates))(0.0)
    np.testing.assert_allclose(slope, (estimates(1e-4) - estimates(-1e-4)) / 2e-4, atol=1e-5)
