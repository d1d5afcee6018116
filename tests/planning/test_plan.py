import numpy as np
import pytest

import jaxdeg
from tests.support import PAPER, gaussian_truth, truth

slow = pytest.mark.slow


@slow
def test_the_planned_design_has_the_predicted_variance_and_beats_equal_spacing():
    params = {"alpha_t": 0.7, "beta_t": 20.0, "gamma": 5.0}
    plan = jaxdeg.plan("ig.M4", params, units=40, inspections=4, length=10, threshold=100)
    assert plan.times[-1] == 10
    assert np.diff(plan.times, prepend=0).min() >= 0.25 - 1e-12
    assert plan.units_needed(1.96 * plan.se / plan.estimate / 2) in (160, 161)
    design = {"units": 40, "times": [plan.times, [2.5, 5, 7.5, 10]]}
    config = {
        "model": "ig.M4",
        "replications": 20_000,
        "truth": params,
        "design": design,
        "targets": {"threshold": 100, "quantities": ["B10"]},
    }
    planned, equal = jaxdeg.sweep(config).summary.query("parameter == 'B10'").itertuples()
    assert planned.rmse == pytest.approx(plan.se, rel=0.03)
    assert (equal.rmse / planned.rmse) ** 2 == pytest.approx(plan.gain, rel=0.06)
    assert equal.rmse - planned.rmse > 4 * np.hypot(equal.rmse_se, planned.rmse_se)


@slow
def test_usage_rates_stay_within_their_limits():
    plan = jaxdeg.plan(
        "ig.M0",
        PAPER,
        units=6,
        inspections=4,
        length=20,
        criterion="determinant",
        usage_rates=(2, 20),
    )
    assert plan.gain > 1
    np.testing.assert_allclose(
        [plan.usage_rates["usage"].min(), plan.usage_rates["usage"].max()], [2, 20], atol=0.05
    )


@slow
@pytest.mark.parametrize(("name", "extra"), [("wiener.M2", {}), ("block.both", {"specimens": 2})])
def test_the_gaussian_families(name, extra):
    model = jaxdeg.model(name, clock="power")
    plan = jaxdeg.plan(
        model, gaussian_truth(model, 1), units=10, inspections=4, length=10, threshold=200, **extra
    )
    assert plan.gain > 1.01
    assert "Equal spacing would need" in plan.summary()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ig.M3", {"min_gap": 3}, "do not fit"),
        ("ig.M0", {}, "Give usage_rates"),
        ("gamma.M3", {}, "no formula"),
    ],
)
def test_bad_requests(name, options, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.plan(name, truth(jaxdeg.model(name)), units=5, inspections=4, length=10, **options)
