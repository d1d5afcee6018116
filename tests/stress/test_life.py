"""Life at the conditions of use."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxdeg
from tests.stress.test_likelihood import factor
from tests.support import data_path, example, guide_model, heated, quiet, truth

slow = pytest.mark.slow
USE = {"temp_c": 25}


@functools.cache
def fitted(name="gamma.M4", form="time", **options):
    model = heated(name, form, **options)
    return jaxdeg.fit(example(model), model)


def gamma_sf(fit, headroom, age, before=0.0):
    p = fit.params
    shape = p["beta_t"] * (age ** p["alpha_t"] - before ** p["alpha_t"])
    return stats.gamma.cdf(headroom, shape, scale=1 / p["rate"])


@pytest.mark.xdist_group("stress")
class TestOnOneFit:
    def test_constants_a_table_and_a_function_follow_cumulative_exposure(self):
        fit, t = fitted(), np.array([8.0, 12, 16, 25])
        af = functools.partial(factor, fit.params["stress_temp_c"])
        np.testing.assert_allclose(
            fit.lifetime(15, at=USE).sf(t), gamma_sf(fit, 15, t * af(25)), atol=1e-8
        )
        steps = pd.DataFrame({"time": [10, 13], "temp_c": [30, 50]})
        ages = np.minimum(t, 10) * af(30) + np.maximum(t - 10, 0) * af(50)
        np.testing.assert_allclose(
            fit.lifetime(15, at=steps).sf(t), gamma_sf(fit, 15, ages), atol=1e-8
        )

        def daily(t):
            return 35 + 20 * np.sin(2 * np.pi * t)

        ages = np.array([integrate.quad(lambda s: af(daily(s)), 0, x, limit=200)[0] for x in t])
        for at in (daily, {"temp_c": daily}, lambda t: {"temp_c": daily(float(t))}):
            np.testing.assert_allclose(
                fit.lifetime(15, at=at).sf(t), gamma_sf(fit, 15, ages), atol=1e-4
            )

    def test_remaining_life_goes_on_from_the_age_reached(self):
        fit, t = fitted(), np.array([0.5, 1, 2, 8])
        af, one = functools.partial(factor, fit.params["stress_temp_c"]), fit.data.only(12)
        age, limit = one.time[-1] * af(80), one.value[-1] + 6
        for options, rate in (({}, af(80)), ({"at": USE}, af(25))):
            expected = gamma_sf(fit, 6, age + rate * t, age)
            np.testing.assert_allclose(
                fit.remaining_life(12, limit, **options).sf(t), expected, atol=1e-8
            )
        new = jaxdeg.read({"time": [0, 3, 4], "value": [0, 2, 4], "temp_c": [30, 30, 70]})
        age = 3 * af(30) + af(70)
        expected = gamma_sf(fit, 3, age + af(70) * t, age)
        np.testing.assert_allclose(fit.remaining_life(1, 7, data=new).sf(t), expected, atol=1e-8)
        median = fit.remaining_life(12, limit, at=USE).median()
        assert fit.forecast(12, one.time[-1] + median, at=USE)["median"][0] == pytest.approx(limit)

    def test_acceleration_and_its_interval_follow_from_theta(self):
        fit = fitted()
        limits = fit.confint(of="stress_temp_c").iloc[0, :3].to_numpy(float)
        found = fit.acceleration({"temp_c": 100}, at=USE).iloc[0, :3].to_numpy(float)
        np.testing.assert_allclose(found, factor(limits, 100, 25), rtol=1e-8)

    @slow
    def test_stress_for_inverts_life(self):
        fit = fitted()
        life = fit.lifetime(15, at=USE).ppf(0.1)
        assert fit.stress_for(life, 15, of="B10")["estimate"]["temp_c"] == pytest.approx(25)
        with pytest.raises(jaxdeg.DataError, match="No temp_c gives"):
            fit.stress_for(1e-9, 15, of="B10")

    def test_a_constant_history_equals_a_constant_stress(self):
        fit = fitted()
        frame = fit.data.to_frame()
        daily = (
            frame[["unit", "temp_c"]]
            .drop_duplicates()
            .merge(pd.DataFrame({"time": range(1, 20)}), "cross")
        )
        again = jaxdeg.fit(jaxdeg.read(frame.drop(columns="temp_c"), history=daily), fit.model)
        assert again.params == pytest.approx(fit.params)

    @pytest.mark.parametrize(
        ("at", "message"),
        [
            ({}, "at lacks temp_c"),
            ({"temp": 30}, "no stress 'temp'. Did you mean 'temp_c'"),
            ({"temp_c": -300}, "absolute zero"),
            ({"temp_c": "hot"}, "must be one number"),
            (40, "at must be a dict"),
            ({"time": [1, 2], "temp_c": [30, np.nan]}, "no temp_c at time 2"),
            (None, "give the conditions"),
        ],
    )
    def test_bad_conditions(self, at, message):
        with pytest.raises(jaxdeg.DataError, match=message):
            fitted().lifetime(15, at=at)

    def test_saving(self, tmp_path):
        fit = fitted()
        fit.save(tmp_path / "fit.json")
        back = jaxdeg.load(tmp_path / "fit.json")
        assert (back.model, back.summary()) == (fit.model, fit.summary())
        assert isinstance(back.model, jaxdeg.Model)
        assert back.lifetime(15, at=USE).median() == fit.lifetime(15, at=USE).median()

    def test_a_fitted_model_keeps_its_reference_on_other_levels(self):
        fit = fitted()
        data = jaxdeg.simulate(
            fit.model, fit.params, units=2000, times=[5], stress={"temp_c": [90]}
        )
        moments, values = fit.moments([5], at={"temp_c": 90}), data.value[data.time > 0]
        assert abs(values.mean() - moments["mean"][0]) < 4 * moments["sd"][0] / 2000**0.5


@slow
def test_the_limits_of_stress_for_are_those_of_life():
    fit = fitted()
    _, lower, upper = fit.stress_for(30, 15, method="profile").iloc[0, :3]
    limits = [
        fit.confint(method="profile", of="median", threshold=15, at={"temp_c": x})
        for x in (lower, upper)
    ]
    assert (limits[0]["lower"].item(), limits[1]["upper"].item()) == pytest.approx(
        (30, 30), rel=1e-4
    )
    mean = fit.lifetime(15, at=USE).mean()
    assert fit.stress_for(mean, 15, of="mean")["estimate"].item() == pytest.approx(25)


@slow
@pytest.mark.parametrize(
    ("name", "form"),
    [("ig.M3", "time"), ("gamma.M3", "rate"), ("wiener.M0", "time"), ("block.both", "time")],
)
def test_life_depends_on_neither_the_reference_nor_the_scale_of_temperature(name, form):
    fit = fitted(name, form)
    frame = fit.data.to_frame()
    kelvin = jaxdeg.read(frame.assign(temp_k=frame.pop("temp_c") + 273.15))
    other = jaxdeg.model(
        name, stress={"temp_k": "arrhenius"}, stress_on=form, reference={"temp_k": 200}
    )
    other, limits = jaxdeg.fit(kelvin, other), [40] * len(fit.data.signals)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-7)
    np.testing.assert_allclose(
        other.params["stress_temp_k"], fit.params["stress_temp_c"], rtol=1e-6
    )
    life = other.lifetime(limits, at={"temp_k": 298.15}).ppf(0.1)
    assert life == pytest.approx(fit.lifetime(limits, at=USE).ppf(0.1), rel=1e-4)


@slow
@pytest.mark.parametrize("form", ["time", "rate"])
def test_each_signal_of_a_system_has_its_own_acceleration(form):
    fit = fitted("wiener.M2", form)
    p, rng, count, step = fit.params, np.random.default_rng(0), 20_000, 0.02
    af, life = factor(p["stress_temp_c"], 25), fit.lifetime([30, 22, 15], at=USE)
    variance = p["sigma2"] * (af if form == "time" else 1) * step
    rates = af * rng.multivariate_normal(p["mu_b"], p["cov"][3:, 3:], count)
    room, alive = np.tile([30, 22, 15] - p["mu_a"], (count, 1)), np.ones(count)
    steps = int(life.median() / step)
    for _ in range(steps):
        after = np.maximum(room - rates * step - rng.normal(size=room.shape) * variance**0.5, 0)
        alive *= (1 - np.exp(-2 * room * after / variance)).prod(1)
        room = after
    assert life.sf(steps * step) == pytest.approx(alive.mean(), abs=4 * 0.5 / count**0.5)


@slow
def test_the_blocked_system_is_the_plain_one_with_each_signal_in_its_own_time():
    fit = fitted("block.both")
    af, limits = factor(fit.params["stress_temp_c"], 25), [40, 50, 55]
    params = fit.params | {
        "mu": fit.params["mu"] * af,
        "cov": fit.params["cov"] * np.outer(af, af) ** 0.5,
    }
    plain = dataclasses.replace(fit, model=fit.model.base, params=params)
    for signal in (None, fit.data.signals[2]):
        expected = plain.lifetime(limits, signal=signal).ppf(0.1)
        assert fit.lifetime(limits, at=USE, signal=signal).ppf(0.1) == pytest.approx(
            expected, rel=2e-3
        )


@slow
@pytest.mark.parametrize(
    ("name", "form"), [("gamma.M4", "time"), ("gamma.M4", "rate"), ("wiener.M2", "time")]
)
def test_a_population_first_read_after_time_0_lives_as_long(name, form):
    model, ovens = heated(name, form), {"temp_c": [40, 100]}
    params = truth(model)
    if name == "wiener.M2":
        params = {
            "stress_temp_c": 0.3,
            "mu_a": 0,
            "mu_b": 2,
            "cov": [[0, 0], [0, 0.01]],
            "sigma2": 0.1,
        }
    frame = jaxdeg.simulate(model, params, units=200, times=range(1, 11), stress=ovens).to_frame()
    whole, late = (jaxdeg.fit(jaxdeg.read(x), model) for x in (frame, frame[frame["time"] > 0]))
    at = {"temp_c": 40 if form == "rate" else 10}
    assert late.lifetime(30, at=at).median() == pytest.approx(
        whole.lifetime(30, at=at).median(), rel=0.03
    )
    if name == "wiener.M2":
        assert late.params["mu_a"] == pytest.approx(frame.query("time == 1")["value"].mean())


@slow
@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("ig.M3", "time"),
        ("gamma.M3", "rate"),
        ("wiener.M2", "time"),
        ("wiener.M2", "rate"),
        ("block.none", "rate"),
    ],
)
def test_residuals_are_uniform_under_the_true_model(name, form):
    model = heated(name, form)
    data = example(model, units=24)
    if name == "block.none":  # no rigs, so that the levels stand in for them
        data = jaxdeg.read(data.to_frame().drop(columns="block"))
    fit = jaxdeg.fit(data, model)
    assert stats.kstest(fit.residuals()["pit"], "uniform").pvalue > 0.01
    assert fit.effects().notna().all().all()
    assert len(fit.residuals()) == (30 if name == "block.none" else fit.n_observations)


@slow
def test_a_model_of_ones_own_gains_stress_with_no_more_code():
    model = heated(guide_model())
    fit = jaxdeg.fit(example(model, units=30), model)
    lower, upper = fit.confint(level=0.999, of="stress_temp_c").iloc[0, 1:3]
    assert lower < 0.3 < upper
    plain = dataclasses.replace(fit, model=model.base).lifetime(30).median()
    assert fit.lifetime(30, at=USE).median() == pytest.approx(
        plain / factor(fit.params["stress_temp_c"], 25)
    )
    with pytest.raises(jaxdeg.DataError, match=r"faster\(self"):
        heated(guide_model(), "rate")

    @dataclasses.dataclass(frozen=True)
    class RateScaled(type(guide_model())):
        def faster(self, params, factor):
            return params | {"rate": params["rate"] * factor}

    model, values = heated(RateScaled(), "rate"), truth(model)
    data = jaxdeg.simulate(model, values, units=30, times=range(1, 9), stress={"temp_c": [40, 80]})
    lower, upper = jaxdeg.fit(data, model).confint(level=0.999, of="stress_temp_c").iloc[0, 1:3]
    assert lower < 0.3 < upper


@slow
def test_a_unit_cannot_change_its_level_under_stress_on_the_rate():
    fit = fitted("gamma.M3", "rate")
    assert (
        fit.remaining_life(1, 100).median()
        == fit.remaining_life(1, 100, at={"temp_c": 40}).median()
    )
    with pytest.raises(jaxdeg.DataError, match="stays constant"):
        fit.remaining_life(1, 100, at=USE)
    with pytest.raises(jaxdeg.DataError, match="stays constant"):
        fit.lifetime(100, at={"time": [1, 2], "temp_c": [30, 40]})


@slow
class TestOnRealData:
    def test_leds_under_temperature_and_current(self):
        data = jaxdeg.read(data_path("accelerated/led_lm80_two_stress.csv"))
        model = jaxdeg.model("wiener.M2", clock="power", stress=list(data.stresses))
        with pytest.warns(jaxdeg.FitWarning, match="contradicts"):  # noise adds 490 to the loglik
            fit = jaxdeg.fit(data, model)
        lives = [fit.lifetime(0.7, at={"temp_c": 85, "current": x}).median() for x in (0.25, 0.75)]
        assert fit.converged
        assert 14_000 < lives[1] < lives[0] < np.inf  # none came near the threshold in the test

    @pytest.mark.filterwarnings("ignore:The data contradicts")
    def test_coatings_in_the_laboratory(self):
        """The humid cells' readings scatter far more, which stress on time takes for fast wear."""
        data, limits = jaxdeg.read(data_path("accelerated/coating_lab.csv")), [-0.4, -0.58, -0.27]
        model = jaxdeg.model("wiener.M2", clock="power", stress=list(data.stresses))
        with pytest.warns(jaxdeg.FitWarning, match="times off from what the wear so far suggests"):
            assert jaxdeg.fit(data, model).converged
        fit = jaxdeg.fit(data, jaxdeg.model(model, stress_on="rate"))
        crossed = (
            fit.crossings(limits)
            .query("rh_pct > 0")
            .groupby([*data.stresses, "unit"])["time"]
            .min()
        )
        for level, times in crossed.groupby(list(data.stresses)):
            life = fit.lifetime(
                limits, at=dict(zip(data.stresses, level, strict=True)), points=4096
            )
            assert life.ppf(0.1) < times.median() < life.ppf(0.9)
        use = fit.lifetime(limits, at={"temp_c": 20, "rh_pct": 20, "uv_pct": 5}, points=4096)
        assert crossed.max() < use.median() < np.inf

    def test_coatings_under_their_weather(self):
        weather = pd.read_csv(data_path("accelerated/coating_outdoor_env.csv"))
        data = jaxdeg.read(data_path("accelerated/coating_outdoor.csv"), history=weather, start=0)
        fit = quiet(
            jaxdeg.fit, data, jaxdeg.model("wiener.M2", clock="power", stress=list(data.stresses))
        )
        assert fit.converged
        for row in fit.crossings(-0.4).query("crossed").iloc[::5].itertuples():
            life = fit.lifetime(-0.4, at=weather[weather["unit"] == row.unit])
            assert life.ppf(0.01) < row.time < life.ppf(0.99)
