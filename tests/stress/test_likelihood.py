"""The likelihood under stress, against the same models with the stress worked out by hand."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.contract.preparing import call
from jaxdeg.inference import information
from tests.support import data_path, example, guide_model, heated, quiet, reference, truth

slow = pytest.mark.slow


def factor(energy, celsius, base=40.0):
    return np.exp(energy * 11604.518 * (1 / (base + 273.15) - 1 / (celsius + 273.15)))


def loglik(model, params, data):
    with jax.enable_x64(True):
        params = {name: np.asarray(x, float) for name, x in params.items()}
        return float(call(model, "log_likelihood", params, model.prepare(data)))


def named(row):
    return f"{row['data'][12:18]}-{row['model']}-{row['options'].get('stress_on', 'time')}"


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(r, id=named(r), marks=[slow] * (at > 1))
        for at, r in enumerate(reference("field"))
        if "alpha" in r["expect"]
    ],
)
def test_reference_fits(row):
    fit = jaxdeg.fit(
        jaxdeg.read(data_path(row["data"])), jaxdeg.model(row["model"], **row["options"])
    )
    expect, life = row["expect"], fit.lifetime(**row["life"])
    assert (fit.converged, fit.n_params) == (True, expect["n_params"])
    assert fit.loglik == pytest.approx(expect["loglik"], abs=1e-4)
    assert fit.params["stress_temp_c"] == pytest.approx(expect["stress_temp_c"], rel=1e-5)
    assert fit.params.get("alpha_t", fit.params.get("power")) == pytest.approx(
        expect["alpha"], rel=1e-5
    )
    assert life.ppf([0.1, 0.5]) == pytest.approx([expect["B10"], expect["median"]], rel=1e-4)


@slow
def test_agreement_with_surpyval():
    data = jaxdeg.read(data_path("accelerated/stress_relaxation.csv"))
    fit = jaxdeg.fit(data, heated("gamma.M4", clock="linear"))
    assert fit.loglik == pytest.approx(-332.761145, abs=1e-5)
    assert fit.params["stress_temp_c"] == pytest.approx(0.3901, abs=1e-4)
    assert fit.lifetime(30, at={"temp_c": 40}).ppf(0.1) == pytest.approx(16167, rel=5e-4)


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("name", ["ig.M0", "gamma.M3", "wiener.M0", "guide"])
def test_stress_on_time_is_the_plain_model_on_ages(name, ragged):
    model = heated(guide_model() if name == "guide" else jaxdeg.model(name, clock="power"))
    data, params = example(model, ragged=ragged), truth(model)
    energy = np.atleast_1d(params["stress_temp_c"])[data.signal]
    aged = dataclasses.replace(data, time=data.time * factor(energy, data.conditions["temp_c"]))
    expected = loglik(model.base, truth(model.base), aged)
    assert loglik(model, params, data) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("name", ["ig.M3", "ig.M2", "gamma.M3", "wiener.M0"])
def test_stress_on_the_rate_is_the_plain_model_at_each_level(name):
    model = heated(name, "rate")
    data, params, expected = example(model), truth(model), 0.0
    frame, plain = data.to_frame(), truth(model.base)
    for level, part in frame.groupby("temp_c"):
        af = factor(params["stress_temp_c"], level)
        if name == "wiener.M0":
            both = np.append(np.ones(3), af)
            changed = {"mu_b": plain["mu_b"] * af, "cov": plain["cov"] * np.outer(both, both)}
        elif name == "gamma.M3":
            changed = {"rate": plain["rate"] / af}
        else:
            changed = {
                "kappa": plain["kappa"] / af,
                "sigma2": plain["sigma2"] / af ** (2 * (name == "ig.M3")),
            }
        expected += loglik(model.base, plain | changed, jaxdeg.read(part))
    assert loglik(model, params, data) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(("form", "mixes"), [("time", False), ("time", True), ("rate", False)])
def test_the_blocked_model_is_a_dense_normal(form, mixes):
    model = heated("block.both", form)
    data, params = example(model, units=7, inspections=2), truth(model)
    if mixes:  # specimens of one rig, read at one time, in different ovens
        data = dataclasses.replace(data, conditions={"temp_c": 40.0 + 20 * (data.unit % 2)})
    heat, expected = data.conditions["temp_c"], 0.0
    af = factor(params["stress_temp_c"][data.signal], heat)
    mean = params["mu"][data.signal] * data.time * af
    root = np.sqrt(data.time * (af if form == "time" else 1))
    cov = params["omega"] ** 2 * np.outer(mean, mean)
    cov += params["kappa"] ** 2 * ((data.time[:, None] == data.time) & (heat[:, None] == heat))
    own = params["cov"][data.signal][:, data.signal] * np.outer(root, root)
    cov += own * (data.unit[:, None] == data.unit)
    for rig in range(7):
        rows = data.block == rig
        expected += stats.multivariate_normal(mean[rows], cov[rows][:, rows]).logpdf(
            data.value[rows]
        )
    assert loglik(model, params, data) == pytest.approx(expected, rel=1e-10)


def test_every_law_at_once_over_a_history_finer_than_the_readings():
    rng = np.random.default_rng(0)
    plain, frame = jaxdeg.model("ig.M4"), example("ig.M4", ragged=True, units=4).to_frame()
    ends = np.linspace(0.25, 16, 64)
    draws = {
        "temp_f": rng.uniform(100, 200, (4, 64)),
        "volts": rng.uniform(1, 3, (4, 64)),
        "rh": rng.uniform(0.2, 0.9, (4, 64)),
        "salt": rng.uniform(-1, 1, (4, 64)),
    }
    history = {"unit": np.repeat([1, 2, 3, 4], 64), "time": np.tile(ends, 4)}
    history |= {name: x.ravel() for name, x in draws.items()}
    frame["maker"] = np.array(["b", "a", "c", "a"])[frame["unit"] - 1]
    data = jaxdeg.read(frame, stress=[*draws, "maker"], history=history)
    laws = {"temp_f": "arrhenius", "volts": "power", "rh": "humidity", "salt": "exponential"}
    laws |= {"maker": "factor", ("volts", "salt"): lambda v, s: v * s}
    origin = {"temp_f": 150, "volts": 2, "rh": 0.5, "salt": 0, "maker": "b"}
    model = jaxdeg.model(plain, stress=laws, reference=origin)
    theta = {
        "temp_f": 0.1,
        "volts": 1.5,
        "rh": 0.3,
        "salt": -0.4,
        "maker": [0.2, -0.5],
        "volts_salt": 0.1,
    }

    log = 0.1 * 11604.518 * 1.8 * (1 / 609.67 - 1 / (draws["temp_f"] + 459.67))
    log += 1.5 * np.log(draws["volts"] / 2) + 0.3 * np.log(draws["rh"] / (1 - draws["rh"]))
    log += (0.1 * draws["volts"] - 0.4) * draws["salt"] + np.array([[0], [-0.2], [-0.7], [-0.2]])
    ages = np.cumulative_sum(0.25 * np.exp(log), axis=1, include_initial=True)
    time = [
        np.interp(t, np.append(0, ends), ages[u]) for u, t in zip(data.unit, data.time, strict=True)
    ]
    expected = loglik(plain, truth(plain), dataclasses.replace(data, time=np.array(time)))
    params = truth(plain) | {f"stress_{name}": x for name, x in theta.items()}
    assert loglik(model, params, data) == pytest.approx(expected, rel=1e-11)


def test_stress_on_usage():
    model = heated("ig.M0", "usage")
    data, params = example(model), truth(model)
    usage = data.usages["usage"] * factor(0.3, data.conditions["temp_c"])
    aged = dataclasses.replace(data, usages={"usage": usage})
    expected = loglik(model.base, truth(model.base), aged)
    assert loglik(model, params, data) == pytest.approx(expected, rel=1e-11)


def test_a_shape_by_level_is_a_power_clock_of_its_own_at_each():
    model = heated("ig.M4", shape_by_level=True)
    data, params, expected = example(heated("ig.M4")), truth(model), 0.0
    for ratio, (level, part) in zip([1, 0.8, 1.3], data.to_frame().groupby("temp_c"), strict=True):
        alpha, end = params["alpha_t"] * ratio, data.time.max()
        beta = params["beta_t"] * (factor(0.3, level) * end) ** params["alpha_t"] / end**alpha
        own = {"alpha_t": alpha, "beta_t": beta, "gamma": params["gamma"]}
        expected += loglik(model.base, own, jaxdeg.read(part))
    assert loglik(model, params | {"shape_ratio": [0.8, 1.3]}, data) == pytest.approx(
        expected, rel=1e-11
    )


@slow
@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("ig.M3", "rate"),
        ("ig.M4", "rate"),
        ("gamma.M3", "time"),
        ("gamma.M4", "rate"),
        ("wiener.M2", "time"),
        ("block.rig", "rate"),
    ],
)
def test_em_alone_climbs_to_newtons_maximum(name, form):
    model = heated(name, form)
    data = example(model, units=18)
    em = quiet(jaxdeg.fit, data, model, method="em", polish=False, trace=True)
    assert em.loglik == pytest.approx(jaxdeg.fit(data, model).loglik, abs=1e-4)
    assert (np.diff(em.trace["loglik"]) >= 0).all()


@slow
@pytest.mark.parametrize(
    ("name", "form"), [("ig.M4", "time"), ("wiener.M2", "time"), ("block.rig", "rate")]
)
def test_the_expected_information_is_the_mean_of_the_observed(x64, name, form):
    from jaxdeg.core.parameters import Transform

    model = heated(name, form)
    arrays, params = model.prepare(example(model, units=6, inspections=4)), truth(model)

    @jax.jit
    def both(keys):
        transform = Transform(model.parameters(arrays))
        theta = transform.coordinates(jax.tree.map(jax.numpy.asarray, params))
        each = jax.lax.map(
            lambda key: information.observed(
                model, transform, theta, model.simulate(key, params, arrays)
            ),
            keys,
        )
        return information.expected(model, transform, theta, arrays), each

    exact, each = both(jax.random.split(jax.random.key(0), 3000))
    assert (np.abs(each.mean(0) - exact) < 4.5 * each.std(0) / np.sqrt(len(each)) + 1e-6).all()
