import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.choice import candidates
from tests.support import data_path, example, quiet, real_fit, truth

slow = pytest.mark.slow


@pytest.mark.xdist_group("laser.csv-ig.M3-power")
def test_the_lasers_random_effect_is_found():
    table = jaxdeg.compare(jaxdeg.read(data_path("laser.csv")), ["ig.M4", "ig.M3"])
    assert list(table.index) == ["ig.M3", "ig.M4"]
    assert table.loc["ig.M4", "delta_aic"] == pytest.approx(38.6, abs=0.05)
    assert table["weight"].sum() == pytest.approx(1)
    small, large = (real_fit("laser.csv", name, "power") for name in ("ig.M4", "ig.M3"))
    test = jaxdeg.lr_test(small, large)
    assert (test.method, test.p_value) == (
        "mixture",
        pytest.approx(stats.chi2.sf(40.5704, 1) / 2, rel=1e-3),
    )
    assert jaxdeg.lr_test(real_fit("laser.csv", "ig.M4", "linear"), small).method == "chi2"
    with pytest.raises(jaxdeg.DataError, match="smaller model first"):
        jaxdeg.lr_test(large, small)


@pytest.mark.parametrize(
    ("source", "families"),
    [("ig.M3", {"ig", "gamma", "wiener"}), ("wiener.M0", {"wiener"}), ("block.both", {"block"})],
)
def test_presets_that_suit_the_data(source, families):
    assert {
        model.name.partition(".")[0] for model in candidates.suitable(example(source))[0]
    } == families


@slow
def test_only_the_same_observations_are_ranked():
    frame = example("ig.M3").to_frame()
    frame["value"] += np.random.default_rng(0).normal(size=12)[frame.unit - 1]
    frame.loc[5, "value"] = frame.value[4] - 0.01
    with pytest.warns(UserWarning) as caught:
        table = jaxdeg.compare(jaxdeg.read(frame), ["ig.M3", "wiener.M1", "wiener.M2", "ig.M0"])
    assert "without the 1 reading" in str(caught[0].message)
    expected = jaxdeg.fit(jaxdeg.read(frame.drop(5)), "wiener.M2")
    # Given the first readings, M1 is M2.
    np.testing.assert_allclose(
        table.loc[["wiener.M1", "wiener.M2"], "aic"], expected.aic, atol=1e-6
    )
    assert table["delta_aic"].notna().all()

    late = jaxdeg.read(frame[frame.time > 0].drop(columns="usage"))
    with pytest.warns(UserWarning) as caught:
        table = jaxdeg.compare(late, ["wiener.M1", "wiener.M2", "ig.M0"])
    assert "Not ranked: wiener.M1, ig.M0" in str(caught[-1].message)
    assert "other observations" in table.loc["wiener.M1", "note"]
    assert "needs a usage column" in table.loc["ig.M0", "note"]


@slow
def test_dropping_a_scale_is_tested_by_bootstrap():
    data = example("ig.M0")
    test = quiet(
        jaxdeg.lr_test, *(quiet(jaxdeg.fit, data, m) for m in ("ig.M3", "ig.M0")), replications=99
    )
    assert (test.method, test.df) == ("bootstrap", 2)
    assert test.p_value == 1 / (100 - test.failed) < 0.02


@pytest.mark.parametrize(
    "name",
    ["ig.M3", *(pytest.param(x, marks=slow) for x in ("gamma.M3", "wiener.M0", "block.both"))],
)
def test_transforms_are_uniform_under_the_true_model(name):
    table = jaxdeg.fit(example(name, units=90, ragged=True), name).residuals()
    assert stats.kstest(table["pit"], "uniform").pvalue > 0.001
    np.testing.assert_allclose(stats.norm.cdf(table["residual"]), table["pit"], atol=1e-9)


@slow
def test_transforms_are_not_uniform_under_a_wrong_one():
    params = truth(jaxdeg.model("gamma.M4")) | {"beta_t": 0.5}
    data = jaxdeg.simulate("gamma.M4", params, units=90, times=range(1, 11))
    assert (
        stats.kstest(quiet(jaxdeg.fit, data, "ig.M4").residuals()["pit"], "uniform").pvalue < 1e-6
    )


def test_crossing_times():
    from jaxdeg.data.crossings import crossings

    frame = pd.DataFrame(
        {
            "unit": [1] * 3 + [2] * 2 + [3] * 2,
            "time": [0, 2, 4, 0, 5, 1, 2],
            "value": [9, 7, 3, 9, 8, 5, 4],
        }
    )
    assert crossings(jaxdeg.read(frame), 6).to_numpy().tolist() == [
        [1, 2.5, True],
        [2, 5, False],
        [3, 1, True],
    ]
