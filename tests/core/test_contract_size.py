"""The contract is small, is enough for the engine, and keeps all that a released subclass had."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxdeg
from jaxdeg.core import model as core
from tests.support import example

MODEL = """axis_labels check conjugate_update derived describe design distribution draw_effects
e_step effects expected_log_likelihood first_readings follows_units forecast has_remaining_life
improve is_conjugate is_identified layout log_likelihood m_step modelled moments name outlook
padded_axes parameters prepare provides rates refill remaining_survival remarks residuals
restrictions scales shares_arrays simulate simulation_notes split starts summarize surface survival
unit_index unit_log_likelihoods"""
MONOTONE = """clock_parameters clock_per_rise clock_steps complete_start condition describe_clocks
direction effect_columns given_paths growth_moments numbered rise_tails rises scale_clocks
start_clocks start_plan terms total_rise typical_rise unit_steps with_rises"""


def test_the_contract_has_fifteen_members():
    assert len([name for name in dir(core.Model) if not name.startswith("_")]) == 15


def test_released_members_remain():
    assert set(MODEL.split()) <= set(dir(jaxdeg.Model))
    assert set(f"{MODEL} {MONOTONE}".split()) <= set(dir(jaxdeg.MonotoneModel))


@dataclass(frozen=True)
class Bare(core.Model):
    def parameters(self, arrays):
        return {"rate": jaxdeg.Real(), "sd": jaxdeg.Positive()}

    def log_likelihood(self, params, arrays):
        pace = arrays.steps(arrays.value) / arrays.steps(arrays.time)
        return jnp.sum(norm.logpdf(pace, params["rate"], params["sd"]), where=arrays.step_mask)


def test_the_contract_alone_is_enough_to_fit():
    data = example("ig.M4")
    pace = (np.diff(data.value) / np.diff(data.time))[~data.begins_path()[1:]]
    fit = jaxdeg.fit(data, Bare())
    assert fit.params == pytest.approx({"rate": pace.mean(), "sd": pace.std()})
    assert fit.confint().loc["rate", "se"] == pytest.approx(pace.std() / len(pace) ** 0.5)
    with pytest.raises(jaxdeg.DataError, match="Bare has no residuals"):
        fit.residuals()


def test_a_subclass_may_call_and_override_what_was_released():
    @dataclass(frozen=True)
    class Noted(jaxdeg.InverseGaussian):
        def remarks(self, params, data, arrays):
            return [*super().remarks(params, data, arrays), "Noted."]

        def check(self, data, arrays):
            super().check(data, arrays)
            if len(data.units) < 5:
                raise jaxdeg.DataError("Five units, please.")

    assert Noted().provides("remarks")
    assert not Noted().provides("rates")
    assert jaxdeg.fit(example("ig.M3"), Noted()).notes[-1] == "Noted."
    with pytest.raises(jaxdeg.DataError, match="Five units"):
        jaxdeg.fit(example("ig.M3", units=4), Noted())
