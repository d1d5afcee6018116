import jax.numpy as jnp
import numpy as np
import pytest

import jaxdeg
from tests.support import example, guide_model, quiet, truth


def test_a_clock_that_is_no_clock_is_refused():
    with pytest.raises(jaxdeg.DataError, match="0 at 0"):
        jaxdeg.model("ig.M3", clock=lambda x, a: jnp.exp(a * x))
    with pytest.raises(jaxdeg.DataError, match=r"jax\.numpy"):
        jaxdeg.model("ig.M3", clock=lambda x: np.sqrt(x))


def test_options_outside_the_fields_are_refused():
    class Hidden(type(guide_model())):
        def __init__(self, option):
            self.option = option

    with pytest.raises(jaxdeg.DataError, match="outside its dataclass fields"):
        jaxdeg.fit(example(guide_model()), Hidden(1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ig.M3", "wiener.M2"])
def test_a_function_gives_the_fit_of_the_clock_that_it_spells_out(name):
    data = example(jaxdeg.model(name, clock="power"))
    fits = [jaxdeg.fit(data, jaxdeg.model(name, clock=c)) for c in ("power", lambda x, a: x**a)]
    assert fits[1].converged
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=1e-7)


@pytest.mark.slow
def test_a_clock_with_two_shapes():
    model = jaxdeg.model("ig.M4", clock=lambda x, a=5.0, b=1.5: -jnp.expm1(-((x / a) ** b)))
    params = {"alpha_t": [7.0, 2.0], "beta_t": 300.0, "gamma": 5.0}
    fit = jaxdeg.fit(jaxdeg.simulate(model, params, units=40, times=range(1, 11)), model)
    np.testing.assert_allclose(fit.params["alpha_t"], [7, 2], rtol=0.03)


@pytest.mark.slow
def test_three_scales():
    model = jaxdeg.InverseGaussian(("time", "uv", "salt"), ("power", "linear", "linear"))
    params = truth(jaxdeg.model("ig.M3")) | {"beta_uv": 1.0, "beta_salt": 2.0}
    usage = dict(
        zip(
            ("uv", "salt"), np.random.default_rng(0).gamma(1, 3, (2, 40, 10)).cumsum(2), strict=True
        )
    )
    frame = jaxdeg.simulate(model, params, units=40, times=range(1, 11), usage=usage).to_frame()
    data = jaxdeg.read(frame, usage=["uv", "salt"])
    fit, em = jaxdeg.fit(data, model), jaxdeg.fit(data, model, method="em")
    assert em.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert fit.params["beta_salt"] / fit.params["beta_uv"] == pytest.approx(2, rel=0.1)
    assert fit.lifetime(40, usage_rate={"salt": 9}).median() < fit.lifetime(40).median()


@pytest.mark.slow
def test_the_guides_model_gets_everything(tmp_path):
    model = guide_model()
    data = example(model, ragged=True)
    fit = jaxdeg.fit(data, model)
    limits = quiet(fit.confint, method="t", of="B10", threshold=30, replications=199).iloc[0]
    assert limits.lower < fit.lifetime(30).ppf(0.1) < limits.upper
    assert jaxdeg.compare(data, [model, "wiener.M2"])["delta_aic"].notna().all()
    assert len(fit.influence("rate").units) == len(data.units)
    posterior = quiet(jaxdeg.sample, data, model, chains=2)
    assert posterior.params["rate"].mean() == pytest.approx(fit.params["rate"], abs=0.03)
    config = {
        "model": "guide:NoisyWiener",
        "replications": 200,
        "truth": truth(model),
        "design": {"units": 12, "inspections": 10},
    }
    rate = jaxdeg.sweep(config).summary.iloc[0]
    assert abs(rate.bias) < 4 * rate.bias_se
    fit.save(tmp_path / "fit.json")
    with pytest.raises(jaxdeg.DataError, match="never imports code"):
        jaxdeg.load(tmp_path / "fit.json")
    assert jaxdeg.load(tmp_path / "fit.json", model=model).params == fit.params
