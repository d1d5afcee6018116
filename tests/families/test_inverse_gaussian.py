import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxdeg
from jaxdeg.families.inverse_gaussian.shares import inverse_shares
from jaxdeg.life.crossing import rise_tails
from tests.support import PAPER, example, quiet, real_fit, reference, truth

M0 = jaxdeg.model("ig.M0")
FORMS = {
    "power": np.power,
    "linear": lambda x, _: x,
    "exponential": lambda x, a: abs(np.expm1(a * x)),
}


def unit_density(path, params, clock="power"):
    """The joint density of a unit's steps and γ, from SciPy's distributions."""
    clocks = [
        params[f"beta_{s[0]}"] * FORMS[clock](path[s].to_numpy(), params.get(f"alpha_{s[0]}"))
        for s in ("time", "usage")
    ]
    steps, rises = np.diff(sum(clocks)), np.diff(path.value)
    return lambda g: np.exp(
        stats.invgauss.logpdf(rises, 1 / (steps * g), scale=steps**2).sum()
        + stats.norm.logpdf(g, params["kappa"], params["sigma2"] ** 0.5)
    )


def integral(function):
    grid = np.linspace(1, 9, 401)
    return integrate.trapezoid([function(g) for g in grid], grid)


@pytest.mark.parametrize(
    ("clock", "ragged"),
    [("power", False), ("power", True), ("linear", True), ("exponential", True)],
)
def test_likelihood_is_the_integral_over_gamma(x64, clock, ragged):
    model = jaxdeg.model("ig.M0", clock=clock)
    data, params = example(model, ragged=ragged, units=3), truth(model)
    expected = sum(
        np.log(integral(unit_density(path, params, clock)))
        for _, path in data.to_frame().groupby("unit")
    )
    assert jax.jit(model.log_likelihood)(params, model.prepare(data)) == pytest.approx(
        expected, abs=1e-8
    )


def test_a_shared_schedule_leaves_no_work_per_reading(x64):
    def flops(units, inspections):
        arrays = M0.prepare(
            jaxdeg.simulate(M0, PAPER, units=units, times=range(1, inspections), usage=2.0)
        )
        return jax.jit(M0.log_likelihood).lower(PAPER, arrays).compile().cost_analysis()["flops"]

    assert flops(400, 400) < 5 * flops(100, 100)


def test_gradients_in_the_design_are_finite_at_time_0_and_in_padding(x64):
    arrays = M0.prepare(example(M0, ragged=True))
    slopes = jax.jit(jax.grad(lambda x: M0.log_likelihood(PAPER, M0.refill(arrays, **x))))(
        {"value": arrays.value, **arrays.scales}
    )
    assert all(np.isfinite(slope).all() and slope.any() for slope in slopes.values())


def test_m2_is_m0_with_a_relative_variance(x64):
    arrays, relative = M0.prepare(example(M0)), PAPER | {"sigma2": 0.5 / 25}
    assert jaxdeg.model("ig.M2").log_likelihood(relative, arrays) == pytest.approx(
        M0.log_likelihood(PAPER, arrays)
    )


@pytest.mark.parametrize(
    ("rule", "nodes", "tolerance"), [("gauss_legendre", 48, 1e-9), ("trapezoid", 64, 1e-9)]
)
def test_quadrature_matches_the_closed_form(x64, rule, nodes, tolerance):
    a, ratio = np.meshgrid(np.geomspace(1e-9, 1e9, 60), np.geomspace(1e-3, 1e3, 13))
    args = (np.sqrt(a * ratio), np.sqrt(a / ratio), 1.0)
    np.testing.assert_allclose(
        inverse_shares(rule, nodes, *args), inverse_shares("closed_form", 0, *args), rtol=tolerance
    )


def test_every_rule_matches_the_density_of_the_share(x64):
    def density(s):
        return (s * (1 - s)) ** -1.5 * np.exp(-(4 / s + 9 / (1 - s)) / 3)

    expected = integrate.quad(lambda s: density(s) / s, 0, 1)[0] / integrate.quad(density, 0, 1)[0]
    for rule, nodes, tolerance in [
        ("closed_form", 0, 1e-8),
        ("gauss_legendre", 48, 1e-8),
        ("trapezoid", 64, 1e-8),
        ("paper", 30, 1e-5),
        ("monte_carlo", 1000, 0.03),
    ]:
        found = (
            inverse_shares(rule, nodes, 2.0, 3.0, 1.5)[0],
            inverse_shares(rule, nodes, 3.0, 2.0, 1.5)[1],
        )
        np.testing.assert_allclose(found, expected, rtol=tolerance)


def test_tails_match_400_digits(x64):
    rows = pd.DataFrame(reference("ig_tails"))
    got = jax.jit(rise_tails)(
        *(jnp.array(rows[c], float) for c in ("kappa", "sigma2", "clock", "headroom"))
    )
    np.testing.assert_allclose(got, rows[["log_sf", "log_cdf"]].T, rtol=1e-9)


@pytest.mark.xdist_group("ig-ragged")
class TestOnOneFit:
    @pytest.fixture
    def fit(self):
        return quiet(jaxdeg.fit, example(M0, ragged=True), M0)

    def test_posterior_of_gamma(self, fit):
        density = unit_density(fit.data.only(3).to_frame(), fit.params)
        mean = integral(lambda g: g * density(g)) / integral(density)
        sd = (integral(lambda g: (g - mean) ** 2 * density(g)) / integral(density)) ** 0.5
        np.testing.assert_allclose(fit.effects().loc[3], [mean, sd], rtol=1e-7)

    def test_split_adds_up_to_the_path(self, fit):
        split = fit.split()
        rise = split.value - split.groupby("unit").value.transform("first")
        np.testing.assert_allclose(split.from_time + split.from_usage, rise, atol=1e-12)
        first, p = split.iloc[:2], fit.params
        gains = [
            p[f"beta_{s[0]}"] * np.diff(first[s] ** p[f"alpha_{s[0]}"])[0]
            for s in ("time", "usage")
        ]
        assert first.from_time[1] / first.from_usage[1] == pytest.approx(gains[0] / gains[1])

    def test_moments_match_simulation(self, fit):
        p, rng = fit.params, np.random.default_rng(0)
        gamma = rng.normal(p["kappa"], p["sigma2"] ** 0.5, 400_000)
        clocks = p["beta_t"] * 8 ** p["alpha_t"], p["beta_u"] * 80 ** p["alpha_u"]
        x, z = (rng.wald(clock / gamma, clock**2) for clock in clocks)
        row = fit.moments([8], usage_rate=10).iloc[0]
        expected = [(x + z).mean(), (x + z).std(), np.corrcoef(x, z)[0, 1]]
        np.testing.assert_allclose(row[["mean", "sd", "correlation"]], expected, rtol=0.01)
        assert row.left_out == pytest.approx(stats.norm.cdf(-0.9 * p["kappa"] / p["sigma2"] ** 0.5))

    @pytest.mark.parametrize("column", ["time", "usage", "value"])
    @pytest.mark.parametrize("factor", [1e6, 1e-6])
    def test_units_of_measure_change_nothing(self, fit, column, factor):
        frame = fit.data.to_frame()
        other = quiet(jaxdeg.fit, jaxdeg.read(frame.assign(**{column: frame[column] * factor})), M0)
        by = {name: factor if name == column else 1.0 for name in ("time", "usage", "value")}
        assert other.converged
        assert other.loglik + fit.n_observations * np.log(by["value"]) == pytest.approx(
            fit.loglik, abs=1e-7
        )
        assert other.params["alpha_u"] == pytest.approx(fit.params["alpha_u"], rel=1e-7)
        b10 = other.lifetime(15 * by["value"]).ppf(0.1) / by["time"]
        assert b10 == pytest.approx(fit.lifetime(15).ppf(0.1), rel=1e-7)

    def test_a_falling_signal_is_mirrored(self, fit):
        frame = fit.data.to_frame()
        other = quiet(jaxdeg.fit, jaxdeg.read(frame.assign(value=100 - frame.value)), M0)
        assert other.loglik == pytest.approx(fit.loglik)
        assert other.lifetime(85).median() == pytest.approx(fit.lifetime(15).median())
        assert other.remaining_life(1, 50).median() == pytest.approx(
            fit.remaining_life(1, 50).median()
        )
        assert (np.diff(jaxdeg.simulate(M0, PAPER, other.data).only(1).value) < 0).all()


def test_published_laser_fit():
    fit = real_fit("laser.csv", "ig.M4", "linear")
    assert fit.aic == pytest.approx(-146.2, abs=0.05)
    assert 1000 * fit.params["beta_t"] / fit.params["gamma"] == pytest.approx(2.038, abs=5e-4)
    assert fit.params["gamma"] ** 2 == pytest.approx(13.15, abs=5e-3)


def test_simulation_warns_when_gamma_is_often_redrawn():
    with pytest.warns(jaxdeg.DataWarning, match="15.9% of units"):
        data = jaxdeg.simulate(
            M0, PAPER | {"sigma2": 25.0}, units=12, times=range(1, 11), usage=2.0
        )
    assert (np.diff(data.value)[~data.begins_path()[1:]] > 0).all()
