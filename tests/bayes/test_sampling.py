import warnings

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxdeg
from jaxdeg import bayes
from tests.support import PAPER, data_path, example, gaussian_truth, quiet, truth

slow = pytest.mark.slow
LINEAR = jaxdeg.model("ig.M4", clock="linear")
GRID_PRIORS = {"beta_t": dist.Uniform(1.0, 9.0), "gamma": dist.Gamma(4.0, 1.0)}


def agree(first, second):
    error = np.hypot(first["sd"] / np.sqrt(first["ess"]), second["sd"] / np.sqrt(second["ess"]))
    return (np.abs(first["mean"] - second["mean"]) < 4.5 * error).all()


@pytest.mark.parametrize("backend", ["numpyro", pytest.param("blackjax", marks=slow), "gibbs"])
def test_a_two_parameter_posterior_matches_a_grid(backend):
    data = example(LINEAR, units=3, inspections=5)
    steps, rises = (np.diff(x.reshape(3, -1)).ravel() for x in (data.time, data.value))
    beta, gamma = np.meshgrid(np.linspace(1, 9, 401)[1:] - 0.01, np.linspace(0.02, 16, 400))
    clock = beta[..., None] * steps
    log_mass = stats.invgauss.logpdf(rises, 1 / (clock * gamma[..., None]), scale=clock**2).sum(-1)
    mass = np.exp(log_mass) * stats.gamma.pdf(gamma, 4)
    posterior = jaxdeg.sample(data, LINEAR, backend=backend, priors=GRID_PRIORS, draws=2000)
    for (_, row), x in zip(posterior.table().iterrows(), (beta, gamma), strict=True):
        mean = np.average(x, weights=mass)
        assert abs(row["mean"] - mean) < 4.5 * row["sd"] / np.sqrt(row["ess"])
        assert row["sd"] == pytest.approx(
            np.average((x - mean) ** 2, weights=mass) ** 0.5, rel=0.06
        )
    assert "Uniform(low=1" in posterior.summary()


@slow
def test_the_conjugate_updates_agree_with_nuts():
    data = example("ig.M3", units=6)
    priors = {"kappa": bayes.NormalInverseGamma(3.0, 2.0, 3.0, 1.0)}
    tables = [
        jaxdeg.sample(data, "ig.M3", backend=b, priors=priors, draws=3000).table()
        for b in ("gibbs", "numpyro")
    ]
    assert agree(*tables)


@slow
@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("laser.csv", "ig.M3"),
        ("coating.csv", "ig.M0"),
        ("irled_after_burn_in.csv", "wiener.M0"),
        ("contaminants.csv", "block.both"),
    ],
)
def test_the_defaults_mix_on_real_data(file, name):
    posterior = quiet(jaxdeg.sample, jaxdeg.read(data_path(file)), name)
    assert posterior.table()["r_hat"].max() < 1.01
    assert posterior.diverging.mean() < 0.005
    assert all(
        np.isfinite(x).all() and x.shape[:2] == (4, 1000) for x in posterior.effects().values()
    )


@slow
@pytest.mark.parametrize("backend", ["numpyro", "blackjax"])
def test_both_of_two_equal_modes_are_sampled(backend):
    """With usage equal to time, the clocks and their priors are exchangeable."""
    params = PAPER | {"alpha_t": 2.5, "beta_t": 0.3, "alpha_u": 0.5, "beta_u": 20.0}
    posterior = jaxdeg.sample(
        jaxdeg.simulate("ig.M0", params, units=12, times=range(1, 11), usage=1.0),
        "ig.M0",
        backend=backend,
    )
    np.testing.assert_allclose(
        (posterior.params["alpha_t"] > posterior.params["alpha_u"]).mean(1), 0.5, atol=0.12
    )
    assert "2 modes" in posterior.summary()


@pytest.mark.parametrize(
    "name",
    ["ig.M0", *(pytest.param(x, marks=slow) for x in ("wiener.M3", "wiener.M4", "block.both"))],
)
def test_the_log_posterior_ignores_the_units_of_measure(x64, name):
    model = jaxdeg.model(name)
    arrays = model.prepare(example(model))

    @jax.jit
    def views(arrays):
        posterior = bayes.LogPosterior(model, arrays)
        z = 0.3 * np.cos(np.arange(posterior.size))
        return posterior(z) - posterior(z / 2), posterior.unconstrain(posterior.constrain(z)) - z

    (gain, error), (other, _) = (
        views(arrays),
        views(model.refill(arrays, 1e3 * arrays.value, time=1e-4 * arrays.time)),
    )
    assert float(other) == pytest.approx(float(gain), rel=1e-7)
    assert np.abs(error).max() < 1e-6


def calibration_case(name):
    """A model, and priors that can be drawn from."""
    near = lambda x, sd=0.2: dist.LogNormal(np.log(x), sd)  # noqa: E731
    if name == "wiener.M2":
        return jaxdeg.model(name), {
            "mu_b": dist.Normal(np.array([5.0, 3]), 1.0),
            "cov": dist.Wishart(6.0, np.eye(2) / 6),
            "sigma2": near(np.ones(2)),
        }
    if name == "block.both":
        return jaxdeg.model(name), {
            "mu": dist.Normal(np.array([5.0]), 1.0),
            "cov.sd": near(np.ones((1, 1))),
            "omega": dist.HalfNormal(0.2),
            "kappa": dist.HalfNormal(0.7),
        }
    return jaxdeg.model(name), {
        key: near(value, 0.1 if key == "alpha_t" else 0.2)
        for key, value in truth(jaxdeg.model(name)).items()
    }


@slow
@pytest.mark.parametrize("name", ["ig.M3", "gamma.M3", "wiener.M2", "block.both"])
def test_simulation_based_calibration(x64, name):
    model, priors = calibration_case(name)
    usual = (
        gaussian_truth(model, 2 if name == "wiener.M2" else 1)
        if name in ("wiener.M2", "block.both")
        else truth(model)
    )
    extra = {"specimens": 2} if name == "block.both" else {}
    arrays = model.prepare(jaxdeg.simulate(model, usual, units=6, times=range(1, 5), **extra))

    def ranks(key):
        keys = jax.random.split(key, len(priors) + 2)
        drawn = {
            site: prior.sample(k) for (site, prior), k in zip(priors.items(), keys, strict=False)
        }
        if "cov.sd" in drawn:
            drawn["cov"] = drawn.pop("cov.sd") ** 2
        elif "cov" in drawn:
            drawn["cov"] = jax.numpy.pad(drawn["cov"], (2, 0))
        data = model.simulate(keys[-2], usual | drawn, arrays)
        run = bayes.run_chains(
            keys[-1], model, data, priors=priors, chains=1, warmup=200, draws=190
        )
        return {
            key: (run.params[key][0, ::10] < value).sum(0).ravel()[-1]
            for key, value in drawn.items()
        }

    found = jax.jit(lambda keys: jax.lax.map(ranks, keys, batch_size=2))(
        jax.random.split(jax.random.key(0), 200)
    )
    for key, rank in found.items():
        assert stats.chisquare(np.bincount(np.asarray(rank) // 2, minlength=10)).pvalue > 1e-3, key


@pytest.mark.xdist_group("posterior")
class TestOnOnePosterior:
    @pytest.fixture
    def posterior(self):
        return jaxdeg.sample(example("ig.M3"), "ig.M3", backend="gibbs", chains=2)

    @slow
    def test_predictions(self, posterior):
        drawn = posterior.simulate(2000)
        last = drawn[drawn.time == drawn.time.max()]
        reliability = posterior.lifetime(14).sf(last.time.iloc[0])
        assert (last.value < 14).mean() == pytest.approx(reliability, abs=0.02)
        band = posterior.reliability(last.time.iloc[0], 14).iloc[0]
        assert band.lower < band["mean"] == pytest.approx(reliability)
        left = posterior.interval("median", threshold=30, unit=1).iloc[0]
        assert left.lower < posterior.remaining_life(1, 30).median() < left.upper
        fitted = jaxdeg.fit(posterior.data, "ig.M3").effects()["gamma"]
        np.testing.assert_allclose(posterior.effects()["gamma"].mean((0, 1)), fitted, rtol=0.05)

    def test_arviz_and_saving(self, posterior, tmp_path):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # ArviZ announces its next version on import
            container = posterior.to_arviz()
        assert container.log_likelihood["readings"].shape == (2, 1000, 12)
        np.testing.assert_array_equal(container.posterior["kappa"], posterior.params["kappa"])
        posterior.save(tmp_path / "posterior.json")
        assert jaxdeg.load(tmp_path / "posterior.json").summary() == posterior.summary()


@slow
def test_poor_mixing_gives_one_warning():
    with pytest.warns(jaxdeg.FitWarning, match="may not represent the posterior") as caught:
        assert not jaxdeg.sample(example("ig.M3"), "ig.M3", backend="gibbs", draws=10).converged
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gamma.M3", {"backend": "gibbs"}, "for the inverse Gaussian models"),
        ("gamma.M3", {"priors": "paper"}, "for the inverse Gaussian models"),
        ("ig.M3", {"priors": {"kapa": dist.Normal()}}, "Did you mean 'kappa'"),
        ("ig.M3", {"priors": {"kappa": 5}}, "must be a NumPyro distribution"),
    ],
)
def test_bad_requests(name, options, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.sample(example("ig.M3"), name, **options)


def test_inside_a_numpyro_model(x64):
    law, reference = bayes.RIG(4.0, 2.0), stats.invgauss(1 / 8, scale=16)
    np.testing.assert_allclose(
        [law.log_prob(1.5), law.cdf(1.5), law.variance],
        [reference.logpdf(1.5), reference.cdf(1.5), reference.var()],
    )
    assert stats.kstest(law.sample(jax.random.key(0), (5000,)), reference.cdf).pvalue > 1e-3
    arrays = LINEAR.prepare(example(LINEAR))

    def own():
        bayes.observe(LINEAR, bayes.sample_params(LINEAR, arrays), arrays)

    posterior, z = bayes.LogPosterior(LINEAR, arrays), np.array([-0.5, 0.1])
    params = posterior.constrain(z)
    joint = numpyro.infer.util.log_density(own, (), {}, params)[0]
    assert float(joint + np.log(params["beta_t"] * params["gamma"])) == pytest.approx(
        float(posterior(z))
    )


@pytest.mark.parametrize("kind", [dist.Normal, dist.Logistic])
def test_a_function_prior_that_is_cut_leaves_the_others_as_given(kind, x64):
    """The margin of a parameter that it depends on stays uniform."""
    model = jaxdeg.model("ig.M4")
    priors = {
        "alpha_t": dist.Uniform(0.5, 1.5),
        "beta_t": lambda p: kind(p["alpha_t"] - 1, 0.2, validate_args=False),
    }
    density = bayes.LogPosterior(model, model.prepare(example(model)), priors)
    z = np.stack(np.meshgrid(np.linspace(-9, 9, 61), np.linspace(-16, 4, 201), [0.0]), -1)
    each = jax.jit(jax.vmap(lambda z: (density.log_prior(z), density.constrain(z)["alpha_t"])))
    log_mass, alpha = each(z.reshape(-1, 3))
    assert np.average(alpha, weights=np.exp(log_mass)) == pytest.approx(1.0, abs=1e-4)


@slow
@pytest.mark.parametrize("backend", ["numpyro", "blackjax"])
def test_draws_do_not_depend_on_the_pauses(backend, monkeypatch):
    def draws():
        found = quiet(jaxdeg.sample, example(LINEAR), LINEAR, backend=backend, warmup=60, draws=60)
        return found.params["gamma"]

    usual = draws()
    monkeypatch.setattr("jaxdeg.bayes.chains._PAUSE", 0.0)
    np.testing.assert_array_equal(draws(), usual)
