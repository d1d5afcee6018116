"""An age can replace time, and a gauge can stand before the readings, for any family."""

import dataclasses
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdeg
from jaxdeg.gauge.gauged import Gauged
from jaxdeg.life.exposure import Exposure
from tests.support import example, guide_model, truth

pytestmark = pytest.mark.usefixtures("x64")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Hurried(Exposure):
    def age(self, params, time):
        return params["haste"] * time

    def gain(self, params, origin, elapsed):
        return params["haste"] * elapsed


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("ig.M3", 3),
        pytest.param("wiener.M2", 3, marks=pytest.mark.slow),
        pytest.param("block.both", None, marks=pytest.mark.slow),
        pytest.param("guide", None, marks=pytest.mark.slow),
    ],
)
def test_life_on_an_age_is_life_on_data_timed_by_that_age(name, unit):
    model = guide_model() if name == "guide" else jaxdeg.model(name, clock="power")
    data, params = example(model), {k: np.array(x) for k, x in truth(model).items()}
    options = {"signal": data.signals[0]} if len(data.signals) > 1 else {}
    limit, times = 1.2 * data.value.max(), np.array([2.0, 4.0, 6.0])
    aged = model.outlook(data, limit, unit, exposure=Hurried(), **options).passage
    plain = model.outlook(dataclasses.replace(data, time=3 * data.time), limit, unit, **options)
    np.testing.assert_allclose(
        jax.jit(aged.log_tails)(params | {"haste": 3.0}, times),
        jax.jit(plain.passage.log_tails)(params, 3 * times),
        rtol=1e-9,
    )


@dataclass(frozen=True)
class Wobbly(Gauged):
    """A gauge with a known error that alternates in sign."""

    def parameters(self, arrays):
        return self.base.parameters(arrays)

    def layout(self, data):
        return jaxdeg.Model.layout(self, data)

    def unit_state(self, *given, **options):
        return self.base.unit_state(*given, **options)

    def error(self, arrays):
        return 5.0 * (jnp.arange(arrays.value.shape[-1]) % 2)

    def read(self, key, params, arrays, true):
        return true + self.error(arrays)

    def unit_log_likelihoods(self, params, arrays):
        true = self.base.refill(arrays, arrays.value - self.error(arrays))
        return self.base.unit_log_likelihoods(params, true)


def test_a_gauge_sees_every_reading_and_life_is_the_true_paths():
    base = jaxdeg.model("ig.M4")
    data = jaxdeg.simulate(Wobbly(base), truth(base), units=12, times=range(1, 11))
    true = dataclasses.replace(data, value=data.value - 5.0 * (data.time % 2))
    assert (np.diff(data.value)[data.time[1:] > 0] < 0).any()
    fit, plain = jaxdeg.fit(data, Wobbly(base)), jaxdeg.fit(true, base)
    assert fit.loglik == pytest.approx(plain.loglik)
    assert fit.lifetime(30).ppf(0.1) == pytest.approx(plain.lifetime(30).ppf(0.1))
