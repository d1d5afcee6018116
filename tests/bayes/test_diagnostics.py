import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.bayes import diagnostics
from tests.support import quiet

TRUTH = {"alpha_t": 1.2, "beta_t": 4.0, "gamma": 5.0}


def chains(kind):
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    if kind == "sticky":
        for k in range(1, 1000):
            draws[:, k] += 0.8 * draws[:, k - 1]
    last = {"frozen": 0.0, "narrow": draws[3] / 3, "shifted": draws[3] + 1}.get(kind, draws[3])
    draws[3] = last
    return draws


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["good", "sticky", "frozen", "narrow", "shifted"])
def test_the_diagnostics_are_those_of_arviz(kind):
    import arviz

    draws = chains(kind)
    table = pd.DataFrame(diagnostics.mixing(draws[..., None]), ["x"])
    assert table["r_hat"].item() == pytest.approx(arviz.rhat(draws), rel=1e-9)
    # The two libraries end the sum of autocorrelations by slightly different rules.
    assert table["ess"].item() == pytest.approx(arviz.ess(draws), rel=0.03)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert table["ess_tail"].item() == pytest.approx(tail, rel=0.03)
    if kind != "sticky":
        assert (diagnostics.trouble(table, np.zeros((4, 1000), bool)) is None) == (kind == "good")


@pytest.fixture
def density(x64):
    model = jaxdeg.model("ig.M4")
    arrays = model.prepare(jaxdeg.simulate(model, TRUTH, units=8, times=range(1, 9)))
    return lambda **priors: jaxdeg.bayes.LogPosterior(model, arrays, priors)


def test_a_function_has_the_support_of_its_distribution(density):
    plain, given = (
        density(alpha_t=x) for x in (dist.Uniform(0.5, 1.2), lambda p: dist.Uniform(0.5, 1.2))
    )
    z = np.array([3.0, 0.1, -0.2])
    assert float(given(z)) == pytest.approx(float(plain(z)), rel=1e-12)
    assert given.constrain(z)["alpha_t"] < 1.2


def test_a_support_may_follow_earlier_parameters_alone(density):
    given = density(gamma=lambda p: dist.Uniform(p["beta_t"], 2 * p["beta_t"]))
    np.testing.assert_allclose(given.constrain(given.unconstrain(TRUTH))["gamma"], 5.0)
    far = given.constrain(np.array([0.0, 1.0, 30.0]))
    assert float(far["gamma"] / far["beta_t"]) == pytest.approx(2)
    with pytest.raises(jaxdeg.DataError, match=r"only on the parameters before it \(alpha_t\)"):
        density(beta_t=lambda p: dist.Uniform(0, p["gamma"]))(np.zeros(3))


@pytest.mark.slow
def test_draws_stay_within_the_support_of_a_function():
    data = jaxdeg.simulate("ig.M4", TRUTH, units=8, times=range(1, 9))
    priors = {"alpha_t": lambda p: dist.Uniform(0.5, 1.2)}
    post = quiet(jaxdeg.sample, data, "ig.M4", priors=priors, draws=500, warmup=500)
    assert 1.19 < post.params["alpha_t"].max() < 1.2
    assert post.diverging.mean() < 0.005


def test_r_hat_sees_chains_that_differ_in_spread():
    draws = np.random.default_rng(0).normal(size=(4, 200, 1)) * [[[1]], [[1]], [[5]], [[5]]]
    assert diagnostics.mixing(draws)["r_hat"] > 1.1
