"""A model of one's own gets the right answer with no option set, or a refusal."""

import os
import subprocess
import sys
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxdeg
from tests.noisy_wiener import NoisyWiener
from tests.support import ROOT, example, quiet, truth

slow = pytest.mark.slow


@dataclass(frozen=True)
class Started(NoisyWiener):
    def survival(self, params, time, threshold, start):
        return super().survival(params, time, threshold - start)


@slow
def test_a_survival_function_is_told_the_start_or_refused():
    data = example(NoisyWiener())
    plain = jaxdeg.fit(data, NoisyWiener())
    lifted = replace(data, value=data.value + 5)
    with pytest.raises(jaxdeg.DataError, match=r"start from 5.*argument"):
        jaxdeg.fit(lifted, NoisyWiener()).lifetime(30)
    told = jaxdeg.fit(lifted, Started())
    assert told.lifetime(30).median() == pytest.approx(plain.lifetime(25).median())
    assert told.lifetime(30, start=9).median() == pytest.approx(plain.lifetime(21).median())
    mixed = jaxdeg.fit(replace(data, value=data.value + 8 * (data.unit % 2)), Started())
    wanted = (plain.lifetime(30).sf(12) + plain.lifetime(22).sf(12)) / 2
    assert mixed.lifetime(30).sf(12) == pytest.approx(wanted)


@dataclass(frozen=True)
class Simulated(NoisyWiener):
    def survival(self, params, time, threshold):
        noise = jax.random.normal(jax.random.key(0), (20_000, 1))
        return (params["rate"] * time + jnp.sqrt(params["sigma2"] * time) * noise < threshold).mean(
            0
        )


@slow
def test_a_simulated_survival_function_gets_a_real_interval():
    data = example(NoisyWiener())
    exact = (
        jaxdeg.fit(data, NoisyWiener()).confint(method="profile", of="B10", threshold=30).iloc[0]
    )
    fit = jaxdeg.fit(data, Simulated())
    assert np.isnan(fit.lifetime(30).hazard(15))
    for method in (None, "profile", "wald"):
        with pytest.warns(jaxdeg.FitWarning, match="moves in steps"):
            found = fit.confint(method=method, of="B10", threshold=30).iloc[0]
        assert found["upper"] - found["lower"] == pytest.approx(
            exact["upper"] - exact["lower"], 0.1
        )


@dataclass(frozen=True)
class Pulled(jaxdeg.InverseGaussian):
    def log_likelihood(self, params, arrays):
        return super().log_likelihood(params, arrays) - 500 * (params["alpha_t"] - 1) ** 2


@dataclass(frozen=True)
class PulledByUnit(jaxdeg.InverseGaussian):
    def unit_log_likelihoods(self, params, arrays):
        each = super().unit_log_likelihoods(params, arrays)
        return each - 500 / 12 * (params["alpha_t"] - 1) ** 2 * arrays.mask[:, 0]


@pytest.mark.parametrize("kind", [Pulled, pytest.param(PulledByUnit, marks=slow)])
def test_a_subclass_has_its_own_likelihood_maximised(kind, x64):
    parent = jaxdeg.model("ig.M3")
    data, names = example(parent), list(truth(parent))
    fit, arrays = jaxdeg.fit(data, kind()), parent.prepare(data)

    @jax.jit
    def loss(x):
        params = dict(zip(names, jnp.exp(x), strict=True))
        return 500 * (params["alpha_t"] - 1) ** 2 - parent.log_likelihood(params, arrays)

    best = optimize.minimize(loss, np.log(list(truth(parent).values())))
    assert fit.converged and fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert not kind().provides("e_step")
    for options in ({"noise": True}, *[{"failure": "wear"}] * (kind is Pulled)):
        with pytest.raises(jaxdeg.DataError, match="likelihood"):
            jaxdeg.model(kind(), **options)


@dataclass(frozen=True)
class Fractional(jaxdeg.Model):
    """Brownian motion with a memory, whose likelihood factors a matrix for each unit."""

    def parameters(self, arrays):
        return {"sd": jaxdeg.Positive(scale=1.0), "logit": jaxdeg.Real(scale=0.5)}

    def root(self, params, arrays):
        t, power = arrays.time[:, 1:], 2 * jax.nn.sigmoid(params["logit"])
        gaps = jnp.abs(t[:, :, None] - t[:, None]) + 1e-30
        cov = t[:, :, None] ** power + t[:, None] ** power - gaps**power
        return params["sd"] * jnp.linalg.cholesky(cov / 2)

    def log_likelihood(self, params, arrays):
        root = self.root(params, arrays)
        z = jax.scipy.linalg.solve_triangular(root, arrays.value[:, 1:, None], lower=True)
        return -(z**2).sum() / 2 - jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()

    def simulate(self, key, params, arrays):
        paths = self.root(params, arrays) @ jax.random.normal(key, (*arrays.step_mask.shape, 1))
        return self.refill(arrays, jnp.pad(paths[..., 0], [(0, 0), (1, 0)]))


@slow
def test_a_bootstrap_that_factors_matrices_ends():
    script = f"""
import jaxdeg
from {__name__} import Fractional
data = jaxdeg.simulate(Fractional(), dict(sd=1, logit=0.5), units=20, times=range(1, 41))
assert jaxdeg.fit(data, Fractional()).bootstrap(32).failed == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT, timeout=600)


@slow
def test_a_changed_setting_changes_the_next_fit(monkeypatch):
    monkeypatch.setenv("PACE", "1")
    model = jaxdeg.model("ig.M4", clock=lambda x: x * float(os.environ["PACE"]))
    data, found = example("ig.M4"), []
    for pace in ("1", "2"):
        monkeypatch.setenv("PACE", pace)
        found.append(quiet(jaxdeg.fit, data, model).params["beta_t"])
    assert found[0] == pytest.approx(2 * found[1])
