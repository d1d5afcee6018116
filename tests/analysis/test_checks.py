"""A fitted life beside what happened: crossings and backtests."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.analysis import observed
from jaxdeg.choice import comparison
from tests.support import example, heated, quiet

slow = pytest.mark.slow


def hurried(fit, name, factor):
    return dataclasses.replace(fit, params=fit.params | {name: fit.params[name] * factor})


def test_the_observed_curve_is_kaplan_and_meiers():
    table = pd.DataFrame(
        {"time": [1.0, 2, 2, 2, 3, 5, 6], "crossed": np.array([1, 1, 0, 1, 0, 1, 0]) > 0}
    )
    curve = observed.survival(table)
    expected = stats.ecdf(stats.CensoredData.right_censored(table["time"], ~table["crossed"]))
    np.testing.assert_allclose(curve, expected.sf.evaluate(curve.index))


@pytest.mark.parametrize(
    ("model", "name", "threshold"),
    [
        ("ig.M3", "beta_t", 10),
        pytest.param("ig.M0", "beta_t", 15, marks=slow),
        pytest.param(heated("ig.M3"), "beta_t", 20, marks=slow),
        pytest.param("wiener.M2", "mu_b", [40, 40, 40], marks=slow),
        pytest.param(jaxdeg.model("path.linear", destructive=True), "rate", 15, marks=slow),
    ],
)
def test_a_life_that_is_off_disagrees_with_the_crossings(model, name, threshold):
    fit = quiet(jaxdeg.fit, example(model), model)
    assert observed.disagreement(fit, threshold, {}) == []
    assert "there is shorter" in observed.disagreement(hurried(fit, name, 0.3), threshold, {})[0]
    assert "there is longer" in observed.disagreement(hurried(fit, name, 3), threshold, {})[0]


def test_a_right_model_seldom_disagrees():
    fits = (jaxdeg.fit(example("ig.M3", seed=seed), "ig.M3") for seed in range(50))
    assert sum(bool(observed.disagreement(fit, 11, {})) for fit in fits) <= 1


@slow
@pytest.mark.parametrize("model", ["ig.M0", "wiener.M2", heated("gamma.M3")], ids=str)
def test_a_backtest_of_the_right_model_covers(model):
    result = jaxdeg.backtest(jaxdeg.fit(example(model, units=60), model))
    assert result.table["time"].nunique() == 3
    assert result.fit.data.time.max() < result.table["time"].min()
    assert result.coverage == pytest.approx(0.9, abs=0.09)
    assert (result.errors["bias"].abs() < result.errors["rmse"] / 2).all()


def test_a_backtest_sees_wear_that_speeds_up_at_the_end():
    data = example("ig.M3")
    late = data.time > np.unique(data.time)[-4]
    fit = jaxdeg.fit(dataclasses.replace(data, value=data.value + late * (data.time - 5)), "ig.M3")
    with pytest.warns(jaxdeg.FitWarning, match="fail a backtest"):
        result = jaxdeg.backtest(fit)
    assert result.errors["bias"].item() < -2
    assert "last 36 readings of 12 units" in result.summary()


def test_a_renewed_unit_goes_on_from_its_present_level():
    fit, frame = jaxdeg.fit(example("ig.M3"), "ig.M3"), example("ig.M3").only(3).to_frame()
    age, level = frame.loc[6, ["time", "value"]]
    worn = jaxdeg.read(frame.assign(value=frame["value"] - level * (frame["time"] > age)))
    new = jaxdeg.read(frame[7:].assign(time=frame["time"] - age, value=frame["value"] - level))
    left, fresh = (fit.remaining_life(3, 30, data=data) for data in (worn, new))
    assert (left.start_level, left.median()) == pytest.approx((fresh.start_level, fresh.median()))
    assert "looks renewed" in left.notes[0]
    ahead = fit.forecast(3, [15], data=worn), fit.forecast(3, [15 - age], data=new)
    assert ahead[0]["median"].item() == pytest.approx(ahead[1]["median"].item())


def test_when_nothing_fits_the_advice_is_not_what_failed():
    tried = {name: jaxdeg.model(name) for name in ("ig.M3", "wiener.M2", "path.saturating")}
    reasons = dict.fromkeys(tried, "did not converge") | {"ig.M3": "It falls. Use wiener.M2."}
    advice = str(comparison.nothing_fits(example("ig.M3"), tried, reasons))
    assert "ig.M3: It falls; wiener.M2, path.saturating: did not converge. Try: --noise" in advice
    assert advice.count("wiener.M2") == advice.count("path.saturating") == 1
