"""Shelf life against published values, dense least squares and simulation."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.cli.main import main
from tests.support import data_path, quiet

MONTHS = [0, 3, 6, 9, 12, 18]


def study(levels=(100, 100, 100), slopes=(-0.2, -0.2, -0.2), sd=0.3, seed=0):
    rng, time = np.random.default_rng(seed), np.array(MONTHS)
    parts = (
        {"Batch": f"b{k}", "Month": time, "Potency": a + b * time + rng.normal(0, sd, len(time))}
        for k, (a, b) in enumerate(zip(levels, slopes, strict=True))
    )
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def shelf(frame, *limits, **options):
    data = quiet(jaxdeg.read, frame, unit="Batch", time="Month", value="Potency")
    return quiet(jaxdeg.shelf_life, data, *limits, **options)


@pytest.mark.parametrize(
    ("batches", "pool", "pooling", "life", "worst"),
    [
        ("b2 b5 b7", False, "pooled", 25.99576, None),
        ("b3 b4 b5", False, "common slope", 23.39727, "b5"),
        ("b4 b5 b8", False, "separate", 15.84487, "b8"),
        ("b4 b5 b8", True, "separate", 15.606, "b8"),
    ],
)
def test_the_published_potencies(batches, pool, pooling, life, worst):
    frame = pd.read_csv(data_path("stability/potency.csv"))
    found = shelf(frame[frame["Batch"].isin(batches.split())], 95, pool_error=pool)
    assert (found.pooling, found.worst) == (pooling, worst)
    assert found.life == pytest.approx(life, rel=1e-5, abs=5e-4 * pool)
    assert not pool or shelf(frame[frame["Batch"].isin(batches.split())], 95).life == found.life


def test_the_published_moisture_has_two_limits():
    data = quiet(jaxdeg.read, data_path("stability/moisture.csv"))
    found = quiet(jaxdeg.shelf_life, data, 1.5, 3.5)
    assert found.pooling == "pooled" and found.life == pytest.approx(45.34604, rel=1e-5)
    assert found.allowed == 36 and "support only 36.0 months" in found.summary()


@pytest.mark.parametrize("seed", range(6))
def test_tests_and_bounds_are_those_of_dense_least_squares(seed):
    frame = study((100, 100.3, 99.8), (-0.2, -0.21, -0.22), seed=seed).drop([2, 11])
    found, y, t = shelf(frame, 95, pool_error=True), frame["Potency"], frame[["Month"]].to_numpy()
    ones = pd.get_dummies(frame["Batch"]).to_numpy(float)
    designs = {
        "separate": lambda u, t: np.hstack([u, u * t]),
        "common slope": lambda u, t: np.hstack([u, t]),
        "pooled": lambda u, t: np.hstack([1 + 0 * t, t]),
    }
    squares = [np.linalg.lstsq(x(ones, t), y)[1][0] for x in designs.values()]
    ratios = np.diff(squares) / 2 / (squares[0] / 10)
    np.testing.assert_allclose(found.tests["p_value"], stats.f.sf(ratios, 2, 10))
    x, new = (
        designs[found.pooling](ones, t),
        designs[found.pooling](np.eye(3), np.full((3, 1), found.life)),
    )
    (beta, [rest], *_), freedom = np.linalg.lstsq(x, y), 16 - x.shape[1]
    se = np.sqrt(rest / freedom * np.diag(new @ np.linalg.inv(x.T @ x) @ new.T))
    assert (new @ beta - stats.t.ppf(0.95, freedom) * se).min() == pytest.approx(95, abs=1e-8)


def test_one_batchs_life_is_short_of_the_truth_95_times_in_100():
    lives = np.array([shelf(study([100], [-0.2], seed=k), 95).life for k in range(200)])
    assert stats.binomtest(int((lives < 25).sum()), 200, 0.95).pvalue > 0.001


def test_logs_and_a_rising_attribute_are_the_same_lines():
    frame = study(slopes=(-0.2, -0.3, -0.25))
    mirror = frame.assign(Potency=np.exp((100 - frame["Potency"]) / 5))
    assert shelf(mirror, None, np.e, response="log").life == pytest.approx(shelf(frame, 95).life)


@pytest.mark.parametrize(
    ("frame", "life", "words"),
    [
        (study(slopes=(0.2, 0.2, 0.2)), np.inf, "ever meets a limit"),
        (study((100, 94, 100)), 0, "of batch b1 is outside its limit at time 0"),
        (study([100], [-0.2], sd=0), 25, "There is one batch"),
        (study(sd=0), 25, "share one line"),
    ],
)
def test_odd_studies_get_a_plain_answer(frame, life, words):
    found = shelf(frame, 95)
    assert found.life == pytest.approx(life) and words in " ".join(found.summary().split())


@pytest.mark.parametrize(
    ("frame", "limits", "message"),
    [
        (study()[:13], [95], "Batch b2 was tested at one time only"),
        (study().query("Month < 4"), [95], "Add a third result"),
        (study(), [], "Give the limits"),
        (study(), [105, 95], "must be below"),
    ],
)
def test_what_cannot_be_evaluated_says_why(frame, limits, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        shelf(frame, *limits)


@pytest.mark.parametrize(
    ("storage", "allowed"), [("room", 30), ("refrigerator", 24), ("freezer", 18)]
)
def test_how_far_past_the_data_a_life_may_go(storage, allowed):
    assert shelf(study(), 95, storage=storage).allowed == allowed
    assert shelf(study().query("Month < 7"), 95).allowed == 12


def test_results_below_a_limit_of_reporting_have_a_stated_treatment():
    frame = study((0.03,) * 3, (0.01,) * 3, sd=0.005)
    is_low = frame["Potency"] < 0.05
    written = frame.assign(Potency=frame["Potency"].astype(object).mask(is_low, "<0.05"))
    for how, value in (("half", 0.025), ("limit", 0.05), ("drop", np.nan)):
        found = shelf(written, None, 0.3, below_limit=how)
        plain = shelf(frame.assign(Potency=frame["Potency"].mask(is_low, value)), None, 0.3)
        assert found.life == pytest.approx(plain.life) and "below a limit" in found.notes[0]


@pytest.mark.parametrize(
    "column", [{"Temp (C)": [25, 40]}, {"Condition": ["25C/60%RH", "40C/75%RH"]}]
)
def test_the_command_takes_attributes_and_conditions_one_at_a_time(column, tmp_path, capsys):
    [(name, levels)], cool = column.items(), study()
    cool["Water"] = study((1,) * 3, (0.1,) * 3, 0.05, 1)["Potency"]
    hot = study(slopes=(-1, -1, -1), seed=2).assign(Water=cool["Water"] * 2).query("Month < 7")
    both = [x.assign(**{name: level}) for x, level in zip((cool, hot), levels, strict=True)]
    pd.concat(both).to_csv(file := tmp_path / "study.csv", index=False)
    flags = ["--lower", "potency=95", "--upper", "water=3", "--report", str(tmp_path / "r.html")]
    assert main(["shelf-life", str(file), *flags, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["attribute"] == "Water" and len(found["table"]) == 4
    assert found["life"] == pytest.approx(shelf(cool.assign(Potency=cool["Water"]), None, 3).life)
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<img") == 16


def test_the_plain_command_needs_no_jax(tmp_path):
    study().to_csv(file := tmp_path / "study.csv", index=False)
    words = ["shelf-life", str(file), "--lower", "95", "--report", str(tmp_path / "r.html")]
    code = f"import sys, jaxdeg.cli.main as m; sys.exit(m.main({words}) or 'jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


@pytest.mark.slow
def test_random_batches_bound_the_life_of_future_ones():
    rng = np.random.default_rng(0)
    found = shelf(study(rng.normal(100, 0.6, 40), rng.normal(-0.2, 0.02, 40)), 95, batches="random")
    true = np.quantile((rng.normal(100, 0.6, 10**5) - 95) / rng.normal(0.2, 0.02, 10**5), 0.05)
    assert 0.85 * true < found.life < 1.03 * true and "future batches" in found.summary()
