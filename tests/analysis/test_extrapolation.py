"""Intervals beyond the test."""

import functools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.analysis import extrapolation, fan
from jaxdeg.analysis.prediction import Predictor
from tests.support import ROOT, data_path, quiet

slow = pytest.mark.slow
TRUTH = {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.5}
ENDS = ["lower", "upper"]
WALD = {"method": "wald", "extrapolate": True}


@functools.cache
def named():
    """Its units wear by about 12.5 in the test."""
    return jaxdeg.fit(jaxdeg.simulate("ig.M3", TRUTH, units=12, times=range(1, 11)), "ig.M3")


def chosen():
    return replace(named(), is_chosen=True)


@pytest.mark.parametrize(
    ("name", "curve", "life"),
    [
        ("line", lambda t: t / 4, 4.0),
        ("growth", lambda t: np.expm1(2 * t) / np.expm1(4), 2.0),
        ("power", lambda t: (t / 9) ** 0.5, 9.0),
    ],
)
def test_the_shape_that_made_a_path_and_the_heaviest_both_find_its_life(name, curve, life):
    time = np.linspace(0, 1, 21)
    found = fan.fan_of(time, curve(time))
    at = list(found.curves).index(name)
    assert found.weights.sum() == pytest.approx(1)
    assert found.lives[[at, found.weights.argmax()]] == pytest.approx(
        life, rel=0.15
    )  # the bends are on a grid


def test_a_warp_spares_the_test_and_has_an_inverse():
    rng = np.random.default_rng(0)
    for power, age, factor in rng.uniform([0.2, 0, 0.5], [2, 10, 2], (20, 3)):
        warp, times = extrapolation.Warp(10.0, power, age), np.linspace(0, 100, 50)
        is_inside = age + times <= 10
        assert (warp(times) == times)[is_inside].all() and (np.diff(warp(times)) > 0).all()
        assert (np.sign(warp(times) - times)[~is_inside] == np.sign(power - 1)).all()
        warp = replace(warp, factor=factor)
        np.testing.assert_allclose(warp.inverse(warp(times)), times, atol=1e-9)


def test_the_doubt_is_nothing_where_units_crossed_and_grows_with_the_distance():
    growth = []
    for threshold in (8, 16, 30, 100):
        plain = named().confint(of="median", threshold=threshold, method="wald").iloc[0]
        wide = named().confint(of="median", threshold=threshold, **WALD).iloc[0]
        assert wide["estimate"] == plain["estimate"]
        assert wide["lower"] <= plain["lower"] and wide["upper"] >= plain["upper"]
        growth.append(wide["upper"] / wide["lower"] * plain["lower"] / plain["upper"])
        share = 1 - np.log(plain["upper"] / plain["lower"]) / np.log(wide["upper"] / wide["lower"])
        assert wide.get("extrapolation", 0) == pytest.approx(share)
    assert growth[0] == pytest.approx(1) and (np.diff(growth) > 0).all()


def test_the_lower_limit_follows_the_shapes_however_hopeful_the_fit():
    """The paths go straight to the threshold in 2 lengths of the test, and most shapes say so."""
    time = np.linspace(0, 1, 21)
    straight = extrapolation.Beyond(
        named().data, 0.0, 1.0, 1.0, 0.5, 2.0, fan.fan_of(time, time / 2)
    )
    for median in (4.0, 30.0, 900.0):
        early = replace(straight, median=median).warps(median)[0]
        assert 1 < early(median) < 2


def test_a_named_model_or_method_keeps_its_own_interval():
    plain = named().remaining_lives(30)
    pd.testing.assert_frame_equal(chosen().remaining_lives(30, method="axes"), plain)
    pd.testing.assert_frame_equal(chosen().remaining_lives(30, extrapolate=False), plain)
    wide = chosen().remaining_lives(30)
    assert (wide["median"] == plain["median"]).all()
    assert (wide["median lower"] < plain["median lower"]).all()
    alone = chosen().confint(of="median", threshold=30, unit=3, method="axes", extrapolate=True)
    assert alone["lower"].item() == pytest.approx(wide.loc[3, "median lower"], rel=1e-4)


@slow
def test_the_band_of_reliability_meets_the_limits_of_a_quantile():
    how = {"threshold": 30, "method": "profile", "extrapolate": True}
    b10 = named().confint(of="B10", **how).iloc[0]
    band = named().reliability(b10[ENDS].to_numpy(float), **how)
    np.testing.assert_allclose(np.diag(band[ENDS]), 0.9, atol=1e-4)
    np.testing.assert_allclose(band["estimate"], named().lifetime(30).sf(band.index))


def test_one_sentence_gives_the_share_and_the_remedy():
    predictor = Predictor(chosen(), 30, None, 0.95, {}, usual="wald")
    assert list(predictor.population()) == ["estimate", *ENDS, "method"]
    note = predictor.notes[0]
    assert "comes from extrapolating" in note and "about 1.4 times as long" in note
    predictor = Predictor(chosen(), 30, "wald", 0.95, {})
    predictor.population()
    assert "extrapolating" not in "".join(predictor.notes)


def test_readings_that_move_away_from_the_threshold_give_no_life():
    data = named().data
    gaining = replace(data, value=100 + data.value / 10)
    with pytest.raises(
        jaxdeg.DataError, match="rise, so they do not move towards the threshold 80"
    ):
        jaxdeg.fit(gaining, "auto", threshold=80)
    with pytest.raises(jaxdeg.DataError, match="do not move towards"):
        chosen().lifetime(-5)


def test_a_saved_fit_remembers_that_it_was_chosen(tmp_path):
    chosen().save(tmp_path / "fit.json")
    assert jaxdeg.load(tmp_path / "fit.json").is_chosen
    assert jaxdeg.load(ROOT / "tests" / "fixtures" / "fit-v6.json").is_chosen
    assert not jaxdeg.load(ROOT / "tests" / "fixtures" / "fit-v5.json").is_chosen


@slow
def test_costs_carry_the_doubt():
    costs = {"threshold": 30, "planned": 1, "failure": 8, "inspection": 0.05}
    plain, wide = (jaxdeg.maintain(x, **costs).table for x in (named(), chosen()))
    pd.testing.assert_series_equal(plain["cost_rate"], wide["cost_rate"])
    assert (wide["upper"] > plain["upper"]).all() and (wide["lower"] <= plain["lower"]).all()
    early = chosen()._doubt(30, {}).warps(named().lifetime(30).median())[0]
    lives = named().lifetime(30).ppf((np.arange(2000) + 0.5) / 2000)
    sooner = wide.loc["failure", "upper"] / plain.loc["failure", "upper"]
    assert sooner == pytest.approx(lives.mean() / early(lives).mean(), rel=2e-3)


@slow
def test_a_count_of_failures_carries_the_doubt():
    """The band of R adds the two doubts at their worst, where the count draws them apart."""
    how = {"units": 100_000, "level": 0.95}
    plain, wide = (x.demand([14], 30, **how).iloc[0] for x in (named(), chosen()))
    band = chosen().reliability([14], 30, method="axes", extrapolate=True).iloc[0]
    life = named().lifetime(30)
    by_curve = life.cdf(chosen()._doubt(30, {}).warps(life.median())[0].inverse(14))
    assert wide["expected"] == plain["expected"]
    assert plain["upper"] < 1e5 * by_curve < wide["upper"] < 1e5 * (1 - band["lower"])

    for more in ({}, {"replace": True}):
        plain, wide = (x.demand([6], 30, **more) for x in (named(), chosen()))
        assert wide["upper"].item() > plain["upper"].item()
        pd.testing.assert_frame_equal(chosen().demand([6], 30, extrapolate=False, **more), plain)


@functools.cache
def heated():
    model = jaxdeg.model("gamma.M4", stress=["temp_c"], clock="linear")
    truth, ovens = {"stress_temp_c": 0.6, "beta_t": 2.0, "rate": 4.0}, {"temp_c": [60, 80]}
    design = {"units": 8, "times": range(1, 9), "stress": ovens}
    return jaxdeg.fit(jaxdeg.simulate(model, truth, **design), model)


@slow
def test_the_widened_limits_of_a_stress_are_near_those_of_life():
    how = {"threshold": 30, "of": "B10", "method": "profile", "extrapolate": True}
    wide = heated().stress_for(500, **how).iloc[0]
    plain = heated().stress_for(500, **how | {"extrapolate": False}).iloc[0]
    assert wide["lower"] < plain["lower"] < plain["estimate"] == wide["estimate"]
    for end in ENDS:
        life = heated().confint(at={"temp_c": wide[end]}, **how)[end].item()
        assert life == pytest.approx(500, rel=0.1)


@slow
def test_the_law_is_doubted_only_outside_the_tested_stresses():
    fit = heated()

    def factors(celsius):
        asked = {"of": "median", "threshold": 8, "at": {"temp_c": celsius}}
        wide, plain = (fit.confint(**asked, **x)[ENDS] for x in (WALD, {"method": "wald"}))
        return (wide / plain).to_numpy()[0]

    energy = fit.params["stress_temp_c"] * 11604.518
    untested = np.exp(energy * (1 / 298.15 - 1 / 333.15))
    np.testing.assert_allclose(factors(70), 1)
    np.testing.assert_allclose(factors(25), untested ** np.array([-0.25, 0.25]), rtol=1e-5)


@slow
def test_cells_with_a_knee_to_come_are_held():
    """Their fitted curve alone is twice too hopeful."""
    case = json.loads(data_path("halves/cases.json").read_text())["cells_severson"]
    table = pd.read_csv(data_path("halves/cells_severson.csv"))
    data = quiet(jaxdeg.read, table[table["time"] <= case["median"] / 2])
    fit = quiet(jaxdeg.fit, data, "auto", threshold=case["threshold"])
    found = quiet(fit.confint, of="median", threshold=case["threshold"]).iloc[0]
    assert found["lower"] < case["median"] < found["upper"]
    drawn = jaxdeg.plots.shapes(fit, case["threshold"]).get_legend_handles_labels()[1]
    assert sum("%" in label for label in drawn) == 6
