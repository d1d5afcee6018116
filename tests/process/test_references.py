"""Every row of processes.json, and the presets that stories can retell."""

import numpy as np
import pytest

import jaxdeg
from jaxdeg.life.lifetime import Lifetime
from tests.process.stories import Frail, GammaM3, IgM3, WienerM2
from tests.support import data_path, example, jit, quiet, reference, truth

ROWS = reference("processes")
FITTED = [name for name, row in ROWS.items() if "loglik" in row and name != "own_effects"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["newton", "em"])
@pytest.mark.parametrize("name", FITTED)
def test_a_row_holds(name, method):
    row, model = ROWS[name], Frail() if name == "frailty" else f"process.{name}"
    fit = jaxdeg.fit(jaxdeg.read(data_path(row["data"])), model, method=method)
    assert fit.converged and fit.loglik == pytest.approx(row["loglik"], abs=0.002)
    found = dict(fit.params)
    for key in {"beta", "rate"} if name == "shared_frailty" else ():
        found[f"{key}_a"], found[f"{key}_b"] = found.pop(key)
    assert found == pytest.approx(row["params"], rel=0.003)
    if "threshold" in row and method == "newton":
        life = fit.lifetime(row["threshold"]).ppf([0.1, 0.5])
        assert life == pytest.approx([row["B10"], row["median"]], rel=0.003)
    if "unit" in row and method == "newton":
        left = fit.remaining_life(row["unit"], row["threshold"]).median()
        assert left == pytest.approx(row["remaining_median"], rel=0.003)


@pytest.mark.slow
def test_separate_effects(x64):
    row, model = ROWS["own_effects"], jaxdeg.model("process.separate_effects", clock="linear")
    arrays = model.prepare(jaxdeg.read(data_path(row["data"])))
    found = jit(model.log_likelihood)(row["params"], arrays)
    assert float(found) == pytest.approx(row["loglik"], abs=0.002)


def test_the_first_passage_of_a_settling_seal():
    row, model = ROWS["settling"], jaxdeg.model("process.ornstein_uhlenbeck")
    params = {name: row[name] for name in ("limit", "pull", "sd")}
    data = jaxdeg.simulate(model, params, units=4, times=range(1, 11))
    life = Lifetime(model.outlook(data, row["threshold"]), params)
    np.testing.assert_allclose(life.sf(row["times"]), row["survival"], atol=0.003)
    assert life.never_fails == 0


def test_no_interaction_is_the_two_scale_model(x64):
    model, plain = jaxdeg.model("process.interaction"), jaxdeg.model("ig.M0")
    data, params = example(plain, ragged=True), truth(plain)
    found = jit(model.log_likelihood)(params | {"beta_tu": 0.0}, model.prepare(data))
    assert float(found) == pytest.approx(float(plain.log_likelihood(params, plain.prepare(data))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("story", "preset"), [(GammaM3(), "gamma.M3"), (IgM3(), "ig.M3"), (WienerM2(), "wiener.M2")]
)
def test_a_preset_as_a_story(story, preset):
    data = jaxdeg.read(data_path("laser.csv"))
    fit, wanted = jaxdeg.fit(data, story), quiet(jaxdeg.fit, data, preset)
    assert fit.loglik == pytest.approx(wanted.loglik, abs=1e-5)
    for ask in (
        lambda x: x.lifetime(10).ppf([0.01, 0.1, 0.5, 0.9]),
        lambda x: x.remaining_life(103, 10).ppf([0.1, 0.5]),
        lambda x: x.forecast(103, [4500, 6000])[["median", "lower", "upper"]],
    ):
        np.testing.assert_allclose(ask(fit), ask(wanted), rtol=1e-3)
    np.testing.assert_allclose(fit.residuals()["pit"], wanted.residuals()["pit"], atol=1e-3)
    np.testing.assert_allclose(fit.effects(), wanted.effects().iloc[:, -2:], rtol=1e-3)
