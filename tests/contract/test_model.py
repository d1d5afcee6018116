"""Two methods are enough for a fit, and a subclass may build on the defaults."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxdeg
from jaxdeg.contract.wrapper import layer, process_of
from jaxdeg.gauge.gauged import Gauged
from tests.support import example, heated


@dataclass(frozen=True)
class Bare(jaxdeg.Model):
    def parameters(self, arrays):
        return {"rate": jaxdeg.Real(), "sd": jaxdeg.Positive()}

    def log_likelihood(self, params, arrays):
        pace = arrays.steps(arrays.value) / arrays.steps(arrays.time)
        return jnp.sum(norm.logpdf(pace, params["rate"], params["sd"]), where=arrays.step_mask)


def test_parameters_and_a_likelihood_are_enough_to_fit():
    data = example("ig.M4")
    pace = (np.diff(data.value) / np.diff(data.time))[~data.begins_path()[1:]]
    fit = jaxdeg.fit(data, Bare())
    assert fit.params == pytest.approx({"rate": pace.mean(), "sd": pace.std()})
    assert fit.confint().loc["rate", "se"] == pytest.approx(pace.std() / len(pace) ** 0.5)
    with pytest.raises(jaxdeg.DataError, match="Bare has no residuals"):
        fit.residuals()


def test_a_subclass_may_call_and_override_a_presets_methods():
    @dataclass(frozen=True)
    class Noted(jaxdeg.InverseGaussian):
        def remarks(self, params, data, arrays):
            return [*super().remarks(params, data, arrays), "Noted."]

        def check(self, data, arrays):
            super().check(data, arrays)
            if len(data.units) < 5:
                raise jaxdeg.DataError("Five units, please.")

    assert jaxdeg.fit(example("ig.M3"), Noted()).notes[-1] == "Noted."
    with pytest.raises(jaxdeg.DataError, match="Five units"):
        jaxdeg.fit(example("ig.M3", units=4), Noted())


def test_a_wrapped_model_is_a_model():
    model = heated("gamma.M3", noise=True, failure="wear")
    assert jaxdeg.Model in type(model).__mro__
    assert process_of(model) == jaxdeg.model("gamma.M3")
    assert layer(model, Gauged).noise and layer(heated("gamma.M3"), Gauged) is None
