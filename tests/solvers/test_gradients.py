import jax
import jax.flatten_util
import numpy as np
import pytest

import jaxdeg
from tests.support import example, quiet

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "name",
    [
        "ig.M3",
        *(pytest.param(x, marks=slow) for x in ("ig.M0", "gamma.M3", "wiener.M0", "block.both")),
    ],
)
def test_implicit_gradients_equal_differences_of_refits(x64, name):
    model = jaxdeg.model(name)
    arrays = model.prepare(example(model, units=20))
    tilt = 0.01 * np.random.default_rng(0).normal(size=arrays.value.shape)

    def estimates(step):
        params = jaxdeg.maximize(model, model.refill(arrays, arrays.value + step * tilt)).params
        return jax.flatten_util.ravel_pytree(params)[0]

    forward = jax.jit(lambda step: jax.jvp(estimates, (step,), (1.0,)))
    numeric = (forward(1e-2)[0] - forward(-1e-2)[0]) / 2e-2
    np.testing.assert_allclose(
        forward(0.0)[1], numeric, rtol=1e-5, atol=1e-5 * np.abs(numeric).mean()
    )
    np.testing.assert_allclose(
        jax.jit(jax.jacrev(estimates))(0.0), forward(0.0)[1], rtol=1e-7, atol=1e-12
    )


@slow
def test_a_parameter_on_its_boundary_stays_there(x64):
    model, frame = jaxdeg.model("ig.M3"), example("ig.M3").to_frame()
    frame["value"] /= frame.groupby("unit").value.transform("max")  # all units end alike
    arrays = model.prepare(jaxdeg.read(frame))
    slopes = jax.jacrev(lambda value: jaxdeg.maximize(model, model.refill(arrays, value)).params)(
        arrays.value
    )
    assert not slopes["sigma2"].any()
    assert np.isfinite(slopes["kappa"]).all() and slopes["kappa"].any()


@slow
def test_influence_predicts_refits():
    data = example("ig.M3", units=60)
    frame, fit = data.to_frame(), jaxdeg.fit(data, "ig.M3")
    found = fit.influence(["B10", "mean", "alpha_t"], threshold=15)

    def figures(table):
        other = quiet(jaxdeg.fit, jaxdeg.read(table), "ig.M3")
        life = other.lifetime(15)
        return np.array([life.ppf(0.1), life.mean(), other.params["alpha_t"]])

    up, down = (
        figures(frame.assign(value=frame.value + step * (frame.index == 21)))
        for step in (1e-3, -1e-3)
    )
    np.testing.assert_allclose(
        found.readings.loc[21, ["B10", "mean", "alpha_t"]].astype(float),
        (up - down) / 2e-3,
        rtol=1e-4,
    )
    changes = [figures(frame[frame.unit != unit]) - figures(frame) for unit in range(1, 9)]
    np.testing.assert_allclose(
        found.units.iloc[:8] / found.units.std(), changes / found.units.std().to_numpy(), atol=0.25
    )
