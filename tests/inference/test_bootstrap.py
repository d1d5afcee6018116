import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

import jaxdeg
from jaxdeg.contract.preparing import prepared
from jaxdeg.inference.bootstrap import warn_of_failures
from tests.support import example, jit, truth


def test_the_bootstrap_is_reproducible_and_centred():
    fit = jaxdeg.fit(example("ig.M3", ragged=True), "ig.M3")
    boot = fit.bootstrap(300, seed=1)
    assert (boot.failed, list(boot.params)) == (0, list(fit.params))
    assert (
        abs(boot.params["alpha_t"].mean() - fit.params["alpha_t"])
        < 0.3 * boot.params["alpha_t"].std()
    )
    np.testing.assert_array_equal(
        fit.bootstrap(70, seed=1).params["kappa"], boot.params["kappa"][:70]
    )
    assert not np.isin(fit.bootstrap(70, seed=2).params["kappa"], boot.params["kappa"]).any()


def test_many_failures_warn():
    with pytest.warns(jaxdeg.FitWarning, match=r"2 of 100 refits failed \(2 not identified\)"):
        warn_of_failures(np.array([0] * 98 + [1] * 2))


@pytest.mark.parametrize("shape", [0.01, 0.9, 3.0, 450.0])
def test_a_gamma_resample_keeps_the_logs_of_steps_too_small_for_a_path(x64, shape):
    model, params = jaxdeg.model("gamma.M4", clock="linear"), {"beta_t": shape, "rate": 2.0}
    design = jaxdeg.simulate(model, params | {"beta_t": 3.0}, units=1000, times=range(21))
    drawn = jit(model.simulate_statistics)(jax.random.key(0), params, model.prepare(design))
    logs, law = np.ravel(drawn.summary.logs), stats.loggamma(shape, -np.log(2))
    assert stats.kstest(logs, law.cdf).pvalue > 1e-3
    np.testing.assert_allclose(drawn.summary.total, drawn.value[:, -1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "units"), [("wiener.M0", 5), ("wiener.M0", 13), ("wiener.M2", 7), ("block.both", 5)]
)
def test_drawn_statistics_have_the_law_of_simulated_ones(x64, name, units):
    """By the likelihood's value and every slope. With 5 units a Wiener scatter is singular."""
    model = jaxdeg.model(name)
    params = jax.tree.map(lambda x: np.asarray(x, float), truth(model))
    arrays = prepared(model, example(model, units=units, inspections=5), pad=True)[0]

    def scores(draw, seed):
        def one(key):
            data = draw(key, params, arrays)
            return ravel_pytree(jax.value_and_grad(model.log_likelihood)(params, data))[0]

        return np.array(jit(jax.vmap(one))(jax.random.split(jax.random.key(seed), 4000))).T

    drawn = model.simulate_statistics(jax.random.key(0), params, arrays)
    np.testing.assert_array_equal(drawn.value, arrays.value)  # no reading was made
    quick, full = scores(model.simulate_statistics, 1), scores(model.simulate, 2)
    varies = full.std(1) > 1e-9
    assert stats.ks_2samp(quick[varies], full[varies], axis=1).pvalue.min() > 1e-3 / varies.sum()
    np.testing.assert_allclose(np.corrcoef(quick[varies]), np.corrcoef(full[varies]), atol=0.12)
