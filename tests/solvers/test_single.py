"""A costly model's search from the host, on awkward designs too."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.families.path.layout import long_lines
from tests.support import example, jit, quiet, truth

pytestmark = pytest.mark.slow
LINES = jaxdeg.model("path.linear", random=["rate", "level"])


def test_it_takes_the_steps_of_the_compiled_search(x64):
    fit = jaxdeg.fit(example(LINES), LINES)
    whole = jaxdeg.maximize(fit.model, fit.arrays)
    assert (fit.steps, fit.loglik) == (whole.steps, pytest.approx(float(whole.loglik), abs=1e-8))
    for name, value in fit.params.items():
        np.testing.assert_allclose(value, whole.params[name], rtol=1e-6)
    assert quiet(jaxdeg.fit, fit.data, LINES, method="newton", max_steps=2).status == "max steps"


def test_levels_that_reverse_the_trend_do_not_hide_it():
    """The units that were met later happen to be the lower ones."""
    rng, ages = np.random.default_rng(0), np.arange(12)[:, None] * 3.0 + np.arange(11)
    rates = 0.1 * np.exp(0.2 * rng.normal(size=(12, 1)))
    values = 20 - 0.3 * ages[:, :1] + rates * ages + 0.05 * rng.normal(size=ages.shape)
    table = {"unit": np.repeat(range(12), 11), "time": ages.ravel(), "value": values.ravel()}
    fit = quiet(jaxdeg.fit, quiet(jaxdeg.read, pd.DataFrame(table)), LINES)
    assert fit.converged and fit.params["rate"] == pytest.approx(np.median(rates), rel=0.1)


def test_a_few_long_paths_are_taken_apart_with_no_change_in_the_likelihood(x64):
    frame = example(LINES, units=150, inspections=30).to_frame()
    is_kept = (frame.groupby("unit").cumcount() < 2 + frame["unit"] % 3) | (frame["unit"] % 40 == 7)
    model = LINES.suited_to(data := quiet(jaxdeg.read, frame[is_kept]))
    arrays, each = model.prepare(data), jit(model.unit_log_likelihoods)
    assert long_lines(arrays) == (4, 4)
    whole = each(truth(model), replace(arrays, marks={}))
    np.testing.assert_allclose(each(truth(model), arrays), whole, rtol=1e-10)
