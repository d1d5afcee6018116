"""What the automatic choice passes over, and what it takes in its place."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxdeg
from jaxdeg.choice import automatic, comparison
from jaxdeg.contract.wrapper import process_of
from tests.support import quiet


def test_three_parameters_that_vary_as_one_are_degenerate():
    def fit(cov):
        return SimpleNamespace(converged=True, model=jaxdeg.model("path.knee"), params={"cov": cov})

    as_one = np.outer([1, -2, 0.5], [1, -2, 0.5])
    assert comparison._is_degenerate(fit(as_one))
    assert not comparison._is_degenerate(fit(as_one + np.diag([0, 0, 0.01])))
    assert not comparison._is_degenerate(fit(as_one[:2, :2]))


@pytest.mark.slow
def test_the_next_curve_is_tried_if_no_way_of_failing_converges(monkeypatch):
    model = jaxdeg.model("gamma.M4", failure="wear")
    truth = {"alpha_t": 1, "beta_t": 4, "rate": 4, "threshold_mean": 8, "threshold_sd": 1}
    data, curves = jaxdeg.simulate(model, truth, units=12, times=range(1, 13)), []
    usual = automatic.with_best_failure

    def refusing_the_first(first, *rest):
        curves.append(first.fit.model)
        if len(curves) == 1:
            raise jaxdeg.DataError("No way of failing could be fitted.")
        return usual(first, *rest)

    monkeypatch.setattr(automatic, "with_best_failure", refusing_the_first)
    fit = quiet(jaxdeg.fit, data, "auto")
    assert fit.converged and fit.is_chosen and process_of(fit.model) == curves[1] != curves[0]
    assert any("no way of failing converged on" in note for note in fit.notes)
    assert fit.lifetime().median() == pytest.approx(8, rel=0.15)
