"""General paths against dense normals, grids, simulation and other people's programs."""

import dataclasses
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import jaxdeg
from jaxdeg.contract.preparing import call
from jaxdeg.families.specs import to_spec
from tests.gauge.test_filter import as_fit
from tests.support import data_path, example, heated, quiet, reference, truth

slow = pytest.mark.slow
ROWS = [row for row in reference("field") if row["model"].startswith("path")]
AMPLIFIER = jaxdeg.model(
    "path.saturating", random=["rate", "size"], fixed={"level": 0}, direction=-1
)
DROP = {
    "size": 1.4,
    "rate": 5e-4,
    "cov": np.array([[0.15, -0.03], [-0.03, 0.018]]),
    "noise_sd": 0.023,
}
together = pytest.mark.xdist_group("paths")  # these share their compiled programs


def real(name):
    return jaxdeg.read(data_path(f"accelerated/{name}.csv"))


def loglik(model, params, data):
    with jax.enable_x64(True):
        return float(
            call(
                model,
                "log_likelihood",
                {k: np.asarray(x, float) for k, x in params.items()},
                model.prepare(data),
            )
        )


@together
@pytest.mark.parametrize(
    "row", [pytest.param(r, id=r["data"], marks=[slow] * ("nelson" not in r["data"])) for r in ROWS]
)
def test_reference_rows(row):
    fit = jaxdeg.fit(
        jaxdeg.read(data_path(row["data"])), jaxdeg.model(row["model"], **row["options"])
    )
    life, expected = fit.lifetime(**row["life"]), dict(row["expect"])
    assert fit.loglik == pytest.approx(
        expected.pop("loglik"), abs=0.01 if "cov" in fit.params else 1e-5
    )
    found = fit.params | dict(zip(("B1", "B10", "median"), life.ppf([0.01, 0.1, 0.5]), strict=True))
    found |= {"n_params": fit.n_params, "F(130000)": life.cdf(130000)}
    if "size" in found:
        faster = np.exp(found["stress_temp_c"] * 11604.518 * (1 / 423.15 - 1 / 468.15))
        found |= {
            "log_size": np.log(found["size"]),
            "log_rate_at_195": np.log(found["rate"] * faster),
        }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=2e-4)


@slow
def test_nists_certified_values():
    data = real("insulation_nelson")
    model = jaxdeg.model(
        "path.linear", response="log", stress={"temp_c": "exponential"}, stress_on="rate"
    )
    params = jaxdeg.fit(data, model).params
    found = params["level"], params["stress_temp_c"], len(data) * params["noise_sd"] ** 2
    assert found == pytest.approx((2.5906836021, 0.057701013174, 3.7976833176), rel=1e-9)


@slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("adhesive_bond_b_addt82", (-288.9057, 1.2854, 25.62)),
        ("seal_strength", (-555.0169, 0.3333, 56.71)),
    ],
)
def test_the_thermal_indices_of_addt(name, expected):
    fit = jaxdeg.fit(real(name), heated("path.log_logistic"))
    assert (fit.loglik, fit.params["stress_temp_c"]) == pytest.approx(expected[:2], abs=1e-4)
    assert fit.stress_for(1e5, 0.7, relative=True)["estimate"].item() == pytest.approx(
        expected[2], abs=0.01
    )
    assert fit.lifetime(
        0.7 * fit.params["level"], at={"temp_c": expected[2]}
    ).median() == pytest.approx(1e5, rel=2e-3)


@slow
def test_the_vaccine_of_accelstab():
    params = jaxdeg.fit(real("antigenicity"), heated("path.kinetic")).params
    assert [params[x] for x in ("level", "order", "stress_temp_c")] == pytest.approx(
        [98.058, 8.472, 1.0312], rel=1e-4
    )


@pytest.mark.parametrize("nodes", [None, 1])
def test_a_straight_path_with_normal_effects_is_a_dense_normal(nodes):
    model = jaxdeg.model("path.linear", random=["level", "rate"], positive=[], nodes=nodes)
    assert model.is_costly == bool(nodes)
    data = example(model, ragged=True, units=8, inspections=3)
    for cov in (truth(model)["cov"], np.outer([1, -0.2], [1, -0.2])):
        expected = 0.0
        for one in map(data.only, data.units):
            design = np.column_stack([np.ones(len(one)), one.time])
            law = stats.multivariate_normal(
                design @ [10, 1], design @ cov @ design.T + 0.09 * np.eye(len(one))
            )
            expected += law.logpdf(one.value)
        assert loglik(model, truth(model) | {"cov": cov}, data) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"random": ["rate", "level"], "positive": [], "clock": "sqrt", "direction": -1},
        {"random": ["rate"], "positive": [], "response": "log", "fixed": {"level": 2.0}},
        {"random": ["level"]},
    ],
)
def test_the_closed_form_of_a_line_is_its_integral(options):
    """The first unit has one reading, and so no slope of its own."""
    rng, size = np.random.default_rng(0), len(options["random"])
    table = {"unit": [0, 1, 1, 2, 2, 2, 2], "time": [3, 0, 2, 0, 1, 4, 9.0]}
    data = jaxdeg.read(pd.DataFrame(table | {"value": rng.uniform(5, 9, 7)}))
    cov = np.array([[0.3, -0.2], [-0.2, 0.5]])[:size, :size]
    params = {"level": 2.0, "rate": 0.4, "cov": cov, "noise_sd": 0.7}
    exact, summed = (jaxdeg.model("path.linear", **options, nodes=x) for x in (None, 3))
    assert exact.is_exact
    assert loglik(exact, params, data) == pytest.approx(loglik(summed, params, data), abs=1e-9)


def test_a_line_keeps_its_quadrature_for_rounded_readings():
    model = jaxdeg.model("path.linear", positive=[])
    data = example("ig.M3")
    assert not model.suited_to(data).is_costly
    rounded = model.suited_to(replace(data, resolution=(0.5,)))
    assert rounded.is_costly and to_spec(rounded) == to_spec(model.suited_to(data))


def on_a_grid(one, count=801):
    """An amplifier's rate and size on a grid, and each point's log share of the likelihood."""
    x = np.linspace(-7, 7, count)
    z = np.stack(np.meshgrid(x, x), -1).reshape(-1, 2)
    rate, size = ([DROP["rate"], DROP["size"]] * np.exp(z @ np.linalg.cholesky(DROP["cov"]).T)).T
    logs = stats.norm.logpdf(z).sum(1) + 2 * np.log(x[1] - x[0])
    for time, value in zip(*one, strict=True):
        logs += stats.norm.logpdf(value, size * np.expm1(-rate * time), DROP["noise_sd"])
    return rate, size, logs


@slow
@pytest.mark.parametrize(
    "times", [(500, 1000), (200, 4000), (0, 4000), (0, 12000), (2000, 8000)], ids=str
)
def test_two_readings_a_unit_against_a_fine_grid(times):
    frame = jaxdeg.simulate(AMPLIFIER, DROP, units=20, times=times).to_frame()
    data = jaxdeg.read(frame[frame["time"].isin(times)])
    expected = sum(
        special.logsumexp(on_a_grid((x.time, x.value), 401)[2]) for x in map(data.only, data.units)
    )
    assert loglik(AMPLIFIER, DROP, data) == pytest.approx(expected, abs=0.01)


@slow
@pytest.mark.parametrize(("times", "threshold"), [([300, 600], 0.9), ([1, 3000], 1.25)], ids=str)
def test_life_remaining_life_and_forecasts_against_that_grid(times, threshold, x64):
    data, now = jaxdeg.simulate(AMPLIFIER, DROP, units=8, times=times), times[-1]
    fit, one = as_fit(AMPLIFIER.suited_to(data), DROP | {"level": 0}, data), data.only(1)
    for limit, past, life in (
        (1.2, ([], []), fit.lifetime(-1.2)),
        (threshold, (one.time, one.value), fit.remaining_life(1, -threshold)),
    ):
        rate, size, logs = on_a_grid(past, 1501)
        shares = life.cdf(0) + np.array([0.01, 0.3, 0.7]) * (life.sf(0) - life.never_fails)
        mass, times = special.softmax(logs), np.append(life.ppf(shares), np.inf)
        expected = [mass @ (-size * np.expm1(-rate * (t + life.start_time)) > limit) for t in times]
        np.testing.assert_allclose([*shares, 1 - life.never_fails], expected, atol=1e-3)
    assert fit.effects().loc[1, ["rate", "size"]].tolist() == pytest.approx(
        [mass @ rate, mass @ size], rel=1e-3
    )
    true = size * np.expm1(-rate * now)
    row = fit.true_paths(0.9).iloc[2]
    assert [mass @ (true < row[x]) for x in ("lower", "upper")] == pytest.approx(
        [0.05, 0.95], abs=0.01
    )
    band = fit.forecast(1, [5000], 0.9).iloc[0]
    shares = [
        mass @ special.ndtr((band[x] - size * np.expm1(-rate * 5000)) / 0.023)
        for x in ("lower", "median", "upper")
    ]
    assert shares == pytest.approx([0.05, 0.5, 0.95], abs=0.005)


@slow
def test_three_random_parameters_and_their_life():
    model = jaxdeg.model("path.linear", clock="power", random=["level", "power", "rate"])
    data = example(model, units=60)
    fit = quiet(jaxdeg.fit, data, model)
    assert 0 < 2 * (fit.loglik - loglik(fit.model, truth(model), data)) < stats.chi2.isf(1e-3, 10)
    level, power, rate = (
        np.random.default_rng(0).multivariate_normal(np.zeros(3), fit.params["cov"], 10**6).T
    )
    lives = ((30 - fit.params["level"] - level) / fit.params["rate"] / np.exp(rate)) ** (
        np.exp(-power) / fit.params["power"]
    )
    np.testing.assert_allclose(
        fit.lifetime(30).cdf(np.quantile(lives, [0.01, 0.5, 0.9])), [0.01, 0.5, 0.9], atol=2e-3
    )
    assert stats.kstest(fit.residuals()["pit"], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", ["kinetic", "paris"])
@pytest.mark.parametrize("power", [0.5, 1.0, 2.5])
def test_curves_solve_their_differential_equations(name, power, x64):
    sign, times = (1, -1)[name == "kinetic"], np.linspace(0, 1, 5)
    pace = 0.1 * 2 ** (1 - power) if name == "kinetic" else 0.1
    expected = integrate.solve_ivp(
        lambda _, y: sign * pace * y**power, (0, 1), [2.0], t_eval=times, rtol=1e-11, atol=0
    ).y[0]
    params = {"level": 2.0, "rate": 0.1, "order": power, "power": power}
    np.testing.assert_allclose(jaxdeg.Path(name).shape(times, params, sign), expected, rtol=1e-8)


@pytest.mark.parametrize("has_batches", [False, pytest.param(True, marks=slow)])
def test_heavy_censoring_and_rounding_of_specimens(has_batches):
    model = jaxdeg.model("path.linear", response="log", direction=-1)
    params = {"level": 3.0, "rate": 0.2, "noise_sd": 0.3} | (
        {"block_sd": 0.2} if has_batches else {}
    )
    data = jaxdeg.simulate(
        model,
        params,
        units=6,
        times=[1, 3, 6],
        specimens=2,
        resolution=1,
        lower_limit=7.5,
        upper_limit=14.5,
    )
    assert (data.sides != 0).mean() > 0.4
    low = np.where(data.sides < 0, 1e-99, data.value - 0.5 * (data.sides == 0))
    high = np.where(data.sides > 0, np.inf, data.value + 0.5 * (data.sides == 0))
    shift = np.linspace(-8, 8, 2001)[:, None]
    law = stats.norm(3 - 0.2 * data.time + params.get("block_sd", 0) * shift, 0.3)
    each = law.cdf(np.log(high)) - law.cdf(np.log(low))
    expected = sum(
        np.log(stats.norm.pdf(shift[:, 0]) @ each[:, data.block == at].prod(1) * 0.008)
        for at in set(data.block)
    )
    assert loglik(model, params, data) == pytest.approx(expected, abs=1e-4)


def own(t, level, size, half):
    return level + size * t / (half + t)


@slow
@pytest.mark.parametrize(
    "model",
    [
        jaxdeg.model("path.paris", random=["rate"]),
        heated("path.log_logistic"),
        jaxdeg.Path(own, random=["size"]),
    ],
    ids=lambda model: model.name,
)
def test_the_units_of_measure_change_nothing(model):
    source = jaxdeg.model("path.saturating", random=["size"]) if model.name == "path.own" else model
    data, options = example(source), {"at": {"temp_c": 50}} if hasattr(model, "scheme") else {}
    fit = jaxdeg.fit(data, model)
    assert fit.converged
    for time, value in ((1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6), (1e-6, 1e6)):
        other = jaxdeg.fit(
            dataclasses.replace(data, time=time * data.time, value=value * data.value), model
        )
        assert other.loglik + len(data) * np.log(value) == pytest.approx(fit.loglik, abs=1e-5)
        assert other.lifetime(15 * value, **options).ppf(0.1) == pytest.approx(
            time * fit.lifetime(15, **options).ppf(0.1), rel=1e-4
        )


@slow
def test_ones_own_curve_gives_the_fit_of_the_preset_that_it_spells_out():
    def fading(t, size, rate):
        return size * jnp.expm1(-rate * t)

    fit = jaxdeg.fit(
        real("device_b"), heated(jaxdeg.Path(fading, random=["rate", "size"]), nodes=11)
    )
    assert fit.loglik == pytest.approx(ROWS[0]["expect"]["loglik"], abs=1e-3)
    assert fit.lifetime(-0.5, at={"temp_c": 80}).ppf(0.1) == pytest.approx(
        ROWS[0]["expect"]["B10"], rel=1e-4
    )


def test_a_given_start_is_the_level_and_no_reading():
    frame = pd.DataFrame(
        {"unit": range(6), "time": [1, 1, 2, 2, 3, 3], "value": [9, 9.2, 8.1, 7.7, 7.2, 6.9]}
    )
    fit = jaxdeg.fit(jaxdeg.read(frame, start=10), "path.linear")
    assert (fit.params["level"], fit.n_observations, fit.n_params) == (10, 6, 2)
    assert fit.params["rate"] == pytest.approx((10 - frame["value"]) @ frame["time"] / 28)


def test_clear_errors():
    specimens = example("path.linear")
    with pytest.raises(
        jaxdeg.DataError, match=r"random rate: each unit has one reading.*random=\[\]"
    ):
        jaxdeg.fit(specimens, jaxdeg.model("path.linear", random="rate"))
    with pytest.raises(jaxdeg.DataError, match=r"log of each reading.* unit 1 at time"):
        jaxdeg.fit(
            dataclasses.replace(specimens, value=specimens.value - 13),
            jaxdeg.model("path.linear", response="log"),
        )
    with pytest.raises(jaxdeg.DataError, match="only falls"):
        jaxdeg.fit(specimens, "path.kinetic")
    for options, message in (
        ({"random": "rat"}, "Did you mean 'rate'"),
        ({"random": "rate", "fixed": {"rate": 1}}, "both random and fixed"),
        ({"fixed": {"size": 0}}, "positive number"),
        ({"clock": "sqrt"}, "takes no clock"),
    ):
        with pytest.raises(jaxdeg.DataError, match=message):
            jaxdeg.model("path.saturating", **options)


@slow
@pytest.mark.parametrize("random", [[], ["rate"]], ids=str)
def test_a_curve_that_has_not_begun_to_level_off(random):
    refused = 0
    for seed in range(10):
        try:
            data = example(jaxdeg.model("path.linear", random=random), seed=seed)
            quiet(jaxdeg.fit, data, jaxdeg.model("path.saturating", random=random))
        except jaxdeg.DataError as error:
            refused += "not begun to level off" in str(error)
    assert refused >= 9  # a bend of two standard errors comes by chance once in 40
