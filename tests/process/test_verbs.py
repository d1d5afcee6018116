"""All that follows from a story, and what a wrong one is told."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.cli.main import main
from jaxdeg.life.lifetime import Lifetime
from tests.process.stories import (
    FRAIL,
    Frail,
    FrailByDensity,
    GammaM3,
    Humid,
    Signals,
    WienerM2,
)
from tests.support import example, heated, quiet, truth

slow = pytest.mark.slow


def life_at(model, params, threshold, **options):
    data = jaxdeg.simulate(model, params, units=4, times=range(1, 6))
    return Lifetime(model.outlook(data, threshold, **options), params)


@pytest.fixture(scope="module")
def data():
    return jaxdeg.simulate(Frail(), FRAIL, units=8, times=range(1, 8))


def told(**methods):
    return dataclass(frozen=True)(type("Wrong", (Frail,), methods))()


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        (
            {"increment": lambda *_: dist.Gamma(jnp.ones(3))},
            r"Wrong.increment returns a distribution of shape \(3,\)",
        ),
        ({"increment": lambda *_: 1.0}, "Wrong.increment must return a NumPyro distribution"),
        ({"increment": lambda _, p, *x: dist.Gamma(p["shape"])}, "asks for 'shape'"),
        (
            {"increment": lambda _, p, e, step: dist.Gamma(1.0 if step.end > 1 else 2.0)},
            "jnp.where in place of if",
        ),
        (
            {"random_effects": lambda *_: {"pace": dist.Normal(jnp.zeros(4))}},
            "Wrong.random_effects has too many effects for quadrature: 4",
        ),
        ({"random_effects": lambda *_: {"pace": dist.Poisson(1.0)}}, "pace a Poisson"),
    ],
)
def test_a_wrong_story_is_told_which_method_and_why(data, methods, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.fit(data, told(**methods))


def test_a_step_with_no_density_is_named(data):
    fallen = np.roll(data.value, 1) - 0.1
    value = np.where((data.unit == 2) & (data.time == 4), fallen, data.value)
    with pytest.raises(jaxdeg.DataError, match=r"Frail.increment .* unit 3 at time 4"):
        jaxdeg.fit(replace(data, value=value), Frail())


def test_a_law_that_fails_for_half_steps_gives_no_life(data):
    def increment(_, params, effects, step):
        return dist.Gamma(
            params["beta"] * (step.end - step.start) ** params["alpha"], params["rate"]
        )

    with pytest.raises(jaxdeg.DataError, match=r"Wrong.increment does not hold for half steps"):
        told(increment=increment).outlook(data, 20.0)


def test_between_has_its_bounds():
    with pytest.raises(jaxdeg.DataError, match="low below its high"):
        jaxdeg.Between(2, 1)
    values = {"mean": 1.0, "power": 1.5, "dispersion": 1.0}
    with pytest.raises(jaxdeg.DataError, match="power must be within its bounds"):
        jaxdeg.simulate("process.tweedie", values, units=2, times=[1, 2])


@slow
def test_an_estimate_may_lie_on_a_bound_and_its_interval_stays_within():
    """Steps that are less skewed than the gamma law's."""
    data = jaxdeg.simulate(
        "gamma.M4", {"alpha_t": 1, "beta_t": 1, "rate": 1}, units=8, times=range(8)
    )
    steps = np.random.default_rng(0).uniform(0.02, 1, (8, 8)) * (np.arange(8) > 0)
    fit = jaxdeg.fit(replace(data, value=steps.cumsum(1).ravel()), "process.tweedie")
    assert fit.converged and fit.at_boundary == ("power",)
    lower, upper = quiet(fit.confint, of="power").loc["power", ["lower", "upper"]]
    assert lower == pytest.approx(2, abs=1e-6) and 2 < upper < 3


@slow
@pytest.mark.parametrize("beta", [3.0, 3000.0])
def test_life_needs_only_a_density_and_follows_a_step_in_the_effect(beta):
    params, times = FRAIL | {"beta": beta, "rate": beta, "alpha": 1.0}, np.array([7.0, 10, 14])
    pace = stats.lognorm(0.2).ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    wanted = stats.gamma.cdf(10, beta * times, scale=pace / beta).mean(0)
    np.testing.assert_allclose(life_at(FrailByDensity(), params, 10).sf(times), wanted, atol=1e-4)


@slow
def test_crossings_that_come_back_count():
    """Against the first passage of a Brownian motion, some of which never ends."""
    params, times = {"mu": 1.0, "var": 0.0, "sigma2": 4.0}, np.array([0.3, 1, 3, 10, 40])
    life = life_at(WienerM2(), params, 3.0)
    np.testing.assert_allclose(
        life.sf(times), stats.invgauss.sf(times, 4 / 3, scale=9 / 4), atol=1e-3
    )
    life.params = params | {"mu": -1.0}
    assert life.never_fails == pytest.approx(1 - np.exp(-1.5), abs=0.005)


@slow
def test_a_system_fails_with_its_first_signal():
    params = {"mu": [1.0, 2.0], "spread": [1e-6, 1e-6], "rho": 0.0, "sd": [1.0, 2.0]}
    params, times = {name: np.array(x) for name, x in params.items()}, np.array([3.0, 5, 8])
    each = stats.invgauss.sf(times, 1 / 5, scale=25)
    np.testing.assert_allclose(life_at(Signals(), params, [5, 10]).sf(times), each**2, atol=1e-3)
    # Steps that all but coincide leave one signal's life, which has to be simulated.
    life = life_at(Signals(correlation=0.999999), params, 10, signal="y2")
    assert (np.abs(life.sf(times) - each) < 4 * life.error(times)).all()


@slow
def test_a_falling_signal_is_the_amount_lost_from_mixed_starts(data):
    lost = replace(data, value=100 + 0.3 * data.unit - data.value)
    fit, wanted = jaxdeg.fit(lost, GammaM3()), jaxdeg.fit(lost, "gamma.M3")
    assert fit.loglik == pytest.approx(wanted.loglik, abs=1e-5)
    assert fit.lifetime(90).ppf(0.1) == pytest.approx(wanted.lifetime(90).ppf(0.1), rel=1e-4)
    found, table = (x.remaining_lives(90).drop(columns="last read") for x in (fit, wanted))
    np.testing.assert_allclose(found, table, rtol=0.01)
    found, table = (x.confint(of="B10", threshold=90, method="profile") for x in (fit, wanted))
    np.testing.assert_allclose(found.iloc[:, :3], table.iloc[:, :3], rtol=2e-3)
    costs = {"threshold": 90, "planned": 1, "failure": 6, "inspection": 0.02}
    found, table = (jaxdeg.maintain(x, **costs).table["cost_rate"] for x in (fit, wanted))
    np.testing.assert_allclose(found, table, rtol=0.02)
    found, table = (x.demand([4, 8], 90)["expected"] for x in (fit, wanted))
    np.testing.assert_allclose(found, table, rtol=1e-3)


@slow
def test_under_stress_it_is_the_preset_under_stress():
    data = example(preset := heated("gamma.M3"), ragged=True)
    fit, wanted = (quiet(jaxdeg.fit, data, x) for x in (heated(GammaM3()), preset))
    assert fit.params == pytest.approx(wanted.params, rel=1e-3)
    at = {"temp_c": 30}
    assert fit.lifetime(20, at=at).median() == pytest.approx(
        wanted.lifetime(20, at=at).median(), rel=1e-3
    )
    found, left = (x.remaining_life(2, 90).median() for x in (fit, wanted))
    assert found == pytest.approx(left, rel=1e-3)


@slow
@pytest.mark.parametrize("failure", ["wear", "sudden"])
def test_with_failures_it_is_the_preset_with_failures(failure):
    preset, story = (jaxdeg.model(x, failure=failure) for x in ("gamma.M3", GammaM3()))
    more = {"threshold_mean": 9.0, "threshold_sd": 1.0}
    more = more if failure == "wear" else {"sudden_shape": 2.0, "sudden_scale": 9.0}
    data = jaxdeg.simulate(story, truth(preset.base) | more, units=14, times=range(1, 9))
    # Some records end after their last reading.
    later = {k: x._replace(since=x.end + 0.6, end=x.end + 0.6) for k, x in data.failures.items()}
    data = replace(
        data,
        failures={k: x if data.failures[k].cause else later[k] for k, x in data.failures.items()},
    )
    fit, wanted = (quiet(jaxdeg.fit, data, x) for x in (story, preset))
    assert fit.converged and fit.loglik == pytest.approx(wanted.loglik, abs=1e-3)
    assert fit.lifetime().ppf(0.2) == pytest.approx(wanted.lifetime().ppf(0.2), rel=2e-3)


@slow
def test_a_covariate_comes_from_the_data_and_then_from_at(tmp_path):
    params = {"beta": 4.0, "slope": 0.02, "rate": 4.0}
    data = jaxdeg.simulate(
        Humid(), params, units=12, times=range(1, 9), stress={"humidity": [40, 80]}
    )
    fit = jaxdeg.fit(data, Humid())
    assert fit.params["slope"] == pytest.approx(0.02, abs=0.008)
    beta, slope, rate = fit.params.values()
    wanted = stats.gamma.cdf(10, beta * np.exp(10 * slope) * 8, scale=1 / rate)
    fit.save(tmp_path / "fit.json")
    again = jaxdeg.load(tmp_path / "fit.json", model=Humid())
    assert again.lifetime(10, at={"humidity": 60}).sf(8) == pytest.approx(wanted, abs=1e-6)
    assert "humidity stays at 80" in " ".join(fit.remaining_life(12, 40).notes)
    with pytest.raises(jaxdeg.DataError, match="Life depends on humidity"):
        fit.lifetime(10)


@slow
def test_usage_goes_on_at_its_rate():
    model, plain = jaxdeg.model("process.interaction"), jaxdeg.model("ig.M0")
    data, params = example(plain), truth(plain)
    found = Lifetime(model.outlook(data, 30.0, usage_rate=4.0), params | {"beta_tu": 0.0})
    wanted = Lifetime(plain.outlook(data, 30.0, usage_rate=4.0), params)
    np.testing.assert_allclose(found.ppf([0.1, 0.5]), wanted.ppf([0.1, 0.5]), rtol=1e-4)


@slow
@pytest.mark.parametrize("backend", ["numpyro", "blackjax"])
def test_a_posterior_from_the_same_density(backend):
    params = {"strong": -1.0, "weak": -2.0, "sd": 0.5, "odds": 0.4}
    data = jaxdeg.simulate("process.mixture", params, units=30, times=range(1, 7))
    post = jaxdeg.sample(data, "process.mixture", backend=backend, chains=2, draws=600, warmup=400)
    table = post.table()
    assert (np.abs(table["mean"] - list(params.values())) < 3.5 * table["sd"]).all()
    is_weak = post.effects()["weak"].mean((0, 1)) > 0.5
    assert (is_weak == (data.value[data.time == 6] < -9)).mean() > 0.9


@slow
def test_a_preset_by_name_on_the_command_line(tmp_path, monkeypatch, capsys, data):
    monkeypatch.chdir(tmp_path)
    data.to_frame().to_csv("wear.csv", index=False)
    command = "fit wear.csv --model process.shared_frailty --threshold 9 --save fit.json"
    assert main([*command.split(), "--report", "report.html"]) == 0
    assert "B10" in capsys.readouterr().out
    assert jaxdeg.load("fit.json").model == jaxdeg.model("process.shared_frailty")
    table = jaxdeg.compare(data, ["process.shared_frailty", "gamma.M3"], clock="linear")
    assert table["delta_aic"].max() < 0.5


@slow
def test_a_life_on_two_scales_follows_the_usage_to_come():
    params = {"beta_t": 2, "beta_u": 0.3, "gamma_t": 3, "gamma_u": 2, "sd_t": 0.3, "sd_u": 0.2}
    params, model = {k: float(x) for k, x in params.items()}, "process.separate_effects"
    data = jaxdeg.simulate(model, params, units=4, times=[1, 2, 3], usage=[3, 6, 9])
    life = Lifetime(jaxdeg.model(model).outlook(data, 10.0, usage_rate=10), params)
    rng, times = np.random.default_rng(0), np.array([3, 4.5, 7])
    wear = sum(
        rng.wald(clock / rng.lognormal(np.log(gamma), sd, (400_000, 1)), clock**2)
        for clock, gamma, sd in [(2 * times, 3, 0.3), (0.3 * 10 * times, 2, 0.2)]
    )
    np.testing.assert_allclose(life.sf(times), (wear < 10).mean(0), atol=0.003)


def test_a_story_is_described_by_its_docstring_or_its_name():
    assert told(__doc__="Wear at a pace.\n\nMore.").describe() == "Wear at a pace"
    assert told().describe() == "Wrong"
