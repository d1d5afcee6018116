"""A process with no spread between units is fitted by the program of the one that has it."""

import numpy as np
import pytest

import jaxdeg
from jaxdeg.core.model import call
from jaxdeg.solvers.maximize import solve
from tests.support import example, heated, quiet

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "model",
    [jaxdeg.model("ig.M1"), jaxdeg.model("gamma.M4"), heated("ig.M4"), heated("gamma.M4", "rate")],
    ids=["two scales", "plain", "on time", "on the rate"],
)
def test_it_needs_no_new_search_and_takes_the_steps_of_its_own(x64, model):
    wide = quiet(jaxdeg.fit, data := example(model.with_spread()), model.with_spread())
    built = solve.built
    fit = quiet(jaxdeg.fit, data, model)
    assert solve.built == built
    assert fit.converged and not fit.at_boundary and fit.loglik < wide.loglik - 1

    own = jaxdeg.maximize(fit.model, fit.arrays)
    assert (fit.steps, fit.loglik) == (own.steps, pytest.approx(float(own.loglik), abs=1e-9))
    assert fit.params.keys() == own.params.keys()
    for name, value in fit.params.items():
        np.testing.assert_allclose(value, own.params[name], rtol=1e-8)


def test_a_subclass_keeps_its_own_likelihood(x64):
    class Shifted(type(jaxdeg.model("gamma.M4"))):
        def log_likelihood(self, params, arrays):
            return super().log_likelihood(params, arrays) - ("rate_cv2" not in params)

    fit = quiet(jaxdeg.fit, example("gamma.M4"), Shifted(random_effect=None))
    plain = call(jaxdeg.model("gamma.M4"), "log_likelihood", fit.params, fit.arrays)
    assert fit.loglik == pytest.approx(float(plain) - 1, abs=1e-9)


@pytest.mark.parametrize("units", [1, 12])
def test_a_search_with_no_coordinates_left(units):
    data = example(model := jaxdeg.model("ig.M4", clock="linear"), units=units)
    held, own = (quiet(jaxdeg.fit, data, model, **how) for how in ({}, {"max_steps": 50}))
    assert held.converged and own.converged and held.loglik == pytest.approx(own.loglik, abs=1e-9)
