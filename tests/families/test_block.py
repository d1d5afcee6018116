import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import jaxdeg
from tests import oracles
from tests.support import example, gaussian_truth, quiet, real_fit, truth

BOTH = jaxdeg.model("block.both")


def unbalanced(model, gaps):
    frame = example(model, ragged=gaps, units=4, inspections=5).to_frame()
    return jaxdeg.read(frame[(frame.unit % 7 != 0) & ((frame.block != 2) | (frame.time < 3))])


@pytest.mark.parametrize(
    ("name", "clock", "gaps"),
    [
        ("block.both", "power", True),
        ("block.both", "shared_power", False),
        ("block.unblocked", "linear", True),
    ],
)
def test_likelihood_is_a_dense_normal(x64, name, clock, gaps):
    model = jaxdeg.model(name, clock=clock)
    data = unbalanced(model, gaps)
    expected = oracles.block_log_likelihood(truth(model), data, model.per_specimen)
    assert jax.jit(model.log_likelihood)(truth(model), model.prepare(data)) == pytest.approx(
        expected, abs=1e-8
    )


def test_derivatives_at_a_multiple_of_the_identity(x64):
    model = jaxdeg.model("block.both", clock="power")
    data, bend = unbalanced(model, False), np.array([[1, 2, 0], [2, 0, 1], [0, 1, -1.0]])
    arrays = model.prepare(data)

    def at(s):
        return truth(model) | {"cov": 2 * np.eye(3) + s * bend}

    slope = jax.grad(lambda s: model.log_likelihood(at(s), arrays))
    down, middle, up = (oracles.block_log_likelihood(at(s), data) for s in (-1e-4, 0, 1e-4))
    expected = [(up - down) / 2e-4, (up + down - 2 * middle) / 1e-8]
    np.testing.assert_allclose(jax.jit(jax.value_and_grad(slope))(0.0), expected, rtol=1e-5)


def test_work_and_memory_are_linear(x64):
    def cost(rigs, times, specimens):
        arrays = BOTH.prepare(
            BOTH.design(truth(BOTH), rigs, range(1, times + 1), specimens=specimens)
        )
        whole = jax.jit(lambda a: BOTH.log_likelihood(truth(BOTH), BOTH.refill(a))).lower(arrays)
        return np.array([whole.cost_analysis()[key] for key in ("flops", "bytes accessed")])

    base = cost(10, 10, 10)
    for larger in ((80, 10, 10), (10, 80, 10), (10, 10, 80)):
        assert (cost(*larger) < 8.1 * base).all()


def test_labels_may_repeat_and_time_0_is_left_out(x64):
    frame = example(BOTH).to_frame()
    expected = BOTH.prepare(jaxdeg.read(frame)).summary
    frame["unit"] %= 3
    zero = frame[frame.time == frame.time.min()].assign(time=0.0, value=0.0)
    with pytest.warns(jaxdeg.DataWarning, match="108 readings at time 0"):
        got = BOTH.prepare(jaxdeg.read(pd.concat([frame, zero]))).summary
    np.testing.assert_allclose(got.scatter, expected.scatter)
    with pytest.raises(jaxdeg.DataError, match="Subtract the initial level"):
        BOTH.prepare(jaxdeg.read(pd.concat([frame, zero]).eval("value = value + 1000")))
    with pytest.raises(jaxdeg.DataError, match="needs a block column"):
        BOTH.prepare(example("ig.M3"))


@pytest.mark.slow
@pytest.mark.xdist_group("contaminants.csv-block.both-shared_power")
def test_published_aic():
    assert real_fit("contaminants.csv", "block.both", "shared_power").aic == pytest.approx(
        -627.34, abs=0.005
    )


@pytest.mark.xdist_group("block-fit")
class TestOnOneFit:
    @pytest.fixture
    def fit(self):
        return quiet(jaxdeg.fit, example(BOTH), BOTH)

    def test_effects_are_those_of_the_dense_normal(self, fit):
        rows, p = fit.data.block == 1, fit.params
        mean, cov = oracles.block_law(p, fit.data, rows)
        first = fit.data.time[rows] == fit.data.time.min()
        link = np.array([p["omega"] ** 2 * mean, p["kappa"] ** 2 * first])
        gain = np.linalg.solve(cov, link.T).T
        sd = np.sqrt([p["omega"] ** 2, p["kappa"] ** 2] - np.diag(gain @ link.T))
        row = fit.effects().loc[2].iloc[0]
        np.testing.assert_allclose(
            row[["rig", "gauge"]], [1, 0] + gain @ (fit.data.value[rows] - mean)
        )
        np.testing.assert_allclose(row[["rig_sd", "gauge_sd"]], sd)

    def test_both_effects_can_vanish(self, fit):
        frame = fit.data.to_frame()
        scatter = frame.value - frame.groupby(["block", "time", "signal"]).value.transform("mean")
        flat = jaxdeg.fit(jaxdeg.read(frame.assign(value=5 * frame.time + scatter)), BOTH)
        assert flat.converged
        assert (flat.at_boundary, flat.params["omega"], flat.params["kappa"]) == (
            ("omega", "kappa"),
            0,
            0,
        )

    @pytest.mark.parametrize("signals", [[0, 1, 2], [1]])
    def test_life_matches_simulated_passages(self, fit, signals):
        params = truth(BOTH) | {
            "mu": np.array([1.0, -1.5, 2]),
            "cov": np.array([[1, -0.9, 0.6], [-0.9, 1, -0.5], [0.6, -0.5, 2]]),
        }
        limits, sign, times = np.array([4.0, -6, 9]), np.array([1, -1, 1]), [2.0, 3, 4, 6]
        data = jaxdeg.simulate(BOTH, params, fit.data)
        life = dataclasses.replace(fit, data=data, params=params).lifetime(
            limits, signal=[fit.data.signals[j] for j in signals]
        )
        rng, root = (
            np.random.default_rng(0),
            (sign[:, None] * np.linalg.cholesky(params["cov"]))[signals],
        )
        drift = rng.normal(1, 0.2, (60_000, 1)) * np.abs(params["mu"])[signals]
        share = oracles.surviving_share(
            0 * drift,
            drift,
            np.linalg.cholesky(root @ root.T),
            np.abs(limits)[signals],
            times,
            600,
            rng,
        )
        error = np.hypot(np.sqrt(share * (1 - share) / len(drift)), life.error(times))
        assert (np.abs(life.sf(times) - share) < 4 * error).all()
        assert (life.error(3) > 0) == (len(signals) > 1)

    def test_a_destroyed_specimen_has_no_remaining_life(self, fit):
        with pytest.raises(jaxdeg.DataError, match=r"no meaning.*destroyed"):
            fit.remaining_life(1, [100, 100, 100])


@pytest.mark.slow
@pytest.mark.parametrize(("size", "specimens"), [(1, 3), (3, 1), (10, 5)])
def test_sizes(size, specimens):
    params = gaussian_truth(BOTH, size)
    for seed in range(5):
        data = jaxdeg.simulate(
            BOTH, params, units=5, times=range(1, 6), specimens=specimens, seed=seed
        )
        fit = jaxdeg.fit(data, BOTH)
        assert fit.converged
        assert fit.loglik == pytest.approx(oracles.block_log_likelihood(fit.params, data))


@pytest.mark.parametrize("kappa", [0.0, 0.7])
def test_a_lone_specimen_may_have_a_singular_covariance(x64, kappa):
    model = jaxdeg.model("block.unblocked")
    data, root = unbalanced(model, True), np.array([[1, 0], [-0.5, 0.8], [-0.2, -1]])
    params, arrays = truth(model) | {"cov": root @ root.T, "kappa": kappa}, model.prepare(data)
    expected = oracles.block_log_likelihood(params, data, per_specimen=True)
    assert jax.jit(model.log_likelihood)(params, arrays) == pytest.approx(expected, abs=1e-6)

    effects = model.effects(params, data, arrays).reset_index().set_index("unit")
    distance = model.residuals(params, data, arrays).set_index("unit")["distance"]
    for unit, label in enumerate(data.units):
        rows = data.unit == unit
        mean, cov = oracles.block_law(params, data, rows)
        link = np.array([params["omega"] ** 2 * mean, np.full(len(mean), kappa**2)])
        gain = np.linalg.solve(cov, link.T).T
        shift, row = gain @ (data.value[rows] - mean), effects.loc[label].astype(float)
        variance = [params["omega"] ** 2, kappa**2] - np.diag(gain @ link.T)
        np.testing.assert_allclose(row[["rig", "gauge"]] - [1, 0], shift, atol=1e-8)
        np.testing.assert_allclose(row[["rig_sd", "gauge_sd"]] ** 2, variance, atol=1e-8)
        off = data.value[rows] - (1 + shift[0]) * mean
        within = np.linalg.pinv(cov - np.outer(link[0], mean), rcond=1e-10)
        assert distance[label] == pytest.approx(off @ within @ off, abs=1e-6)


@pytest.mark.slow
def test_ignoring_the_blocks_of_few_rigs_still_gives_a_maximum():
    design = {"units": 5, "inspections": 10, "specimens": 5}
    config = {"model": "block.both", "truth": truth(BOTH), "design": design, "replications": 300}
    summary = jaxdeg.sweep(config | {"fit": "block.unblocked", "method": "newton"}).summary
    assert (summary["failed"] == 0).all()
    assert (summary["boundary"] > 0).all()
