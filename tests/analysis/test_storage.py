import json

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from tests.support import ROOT, example, quiet

FIXTURES = ROOT / "tests" / "fixtures"


def test_version_1_files_open_whole():
    stored, fit = (
        json.loads((FIXTURES / "fit-v1.json").read_text()),
        jaxdeg.load(FIXTURES / "fit-v1.json"),
    )
    assert (fit.model, fit.params, fit.converged) == (jaxdeg.model("ig.M3"), stored["params"], True)
    assert fit.data.value.tolist() == stored["data"]["value"]
    assert fit.loglik == pytest.approx(jaxdeg.fit(fit.data, fit.model).loglik)
    assert jaxdeg.load(FIXTURES / "posterior-v1.json").params["kappa"].shape == (2, 10)


@pytest.mark.parametrize(
    "name",
    ["ig.M3", *(pytest.param(x, marks=pytest.mark.slow) for x in ("wiener.M2", "block.rig"))],
)
def test_a_round_trip(tmp_path, name):
    fit = quiet(jaxdeg.fit, example(name, ragged=True), name, trace=True)
    fit.save(tmp_path / "fit.json")
    back = jaxdeg.load(tmp_path / "fit.json")
    assert back.summary() == fit.summary()
    np.testing.assert_equal(back.params, fit.params)
    pd.testing.assert_frame_equal(back.trace, fit.trace)
    pd.testing.assert_frame_equal(back.effects(), fit.effects())
    assert [path.name for path in tmp_path.iterdir()] == ["fit.json"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "Upgrade jaxdeg"),
        ({"format": "other"}, "not a saved fit"),
        ({"data": {}}, "damaged"),
        ({"params": {"alpha_t": 1}}, "No value for 'beta_t'"),
        ({"model": {"name": "guide:NoisyWiener"}}, "never imports code"),
    ],
)
def test_files_that_cannot_be_loaded(tmp_path, change, message):
    (tmp_path / "f.json").write_text(
        json.dumps(json.loads((FIXTURES / "fit-v1.json").read_text()) | change)
    )
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.load(tmp_path / "f.json")


def test_a_version_4_fit_keeps_its_failures_and_its_index():
    stored = json.loads((path := FIXTURES / "fit-v4-failures.json").read_text())
    fit = jaxdeg.load(path)
    assert fit.model.failure == "sudden" and fit.data.endings().cause.tolist() == [1] * 4
    assert fit.data.index.sensors == ("a", "b") and fit.data.index.adjust_for == ("load",)
    assert fit.data.value.tolist() == stored["data"]["value"]
    assert fit.data.index.weights @ fit.data.index.table["change"] == pytest.approx(1)
