"""What every model must do. Every preset has its gradient checked, and `COVERING` the rest."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdeg
from jaxdeg.contract.preparing import prepared
from jaxdeg.core.declaration import count_parameters
from jaxdeg.core.parameters import Transform
from jaxdeg.families import presets
from jaxdeg.families.presets import PRESETS
from tests.process.stories import GammaM3
from tests.support import central_difference, example, guide_model, heated, jit, quiet, truth

QUICK = {"ig.M0", "guide"}
ONE_PER_FAMILY = QUICK | {"gamma.M0", "wiener.M4", "block.both"}
# A path left to itself follows units with a quadrature, which is slow to compile; two such follow.
MODELS = {
    n: replace(x, destructive=True) if n.startswith("path") else x for n, x in PRESETS.items()
}
MODELS |= {"guide": guide_model(), "story": GammaM3()}
MODELS |= {
    f"{name}-{clock}": jaxdeg.model(name, clock=clock)
    for name, clock in [
        ("ig.M0", "linear"),
        ("ig.M0", "exponential"),
        ("ig.M3", "exponential"),
        ("wiener.M0", "power"),
        ("wiener.M2", "exponential"),
        ("wiener.M4", "shared_power"),
        ("block.both", "power"),
        ("block.rig", "shared_power"),
        ("block.gauge", "exponential"),
        ("wiener.M2", "spline4"),
    ]
}
MODELS |= {f"{name}-noise": jaxdeg.model(name, noise=True) for name in ("wiener.M0", "wiener.M2")}
MODELS |= {
    f"{x}-lognormal": jaxdeg.model(x, random_effect="lognormal") for x in ("ig.M3", "gamma.M3")
}
MODELS |= {
    "path.saturating-random": jaxdeg.model("path.saturating", random=["rate", "size"]),
    "path.linear-robust": jaxdeg.model("path.linear", robust=True, destructive=True),
    "path.linear-batch": jaxdeg.model("path.linear", response="sqrt", batch=True, destructive=True),
}
MODELS |= {
    f"{name}-stress-on-{form}": heated(MODELS[name], form)
    for name, form in [
        ("ig.M0", "time"),
        ("gamma.M3", "rate"),
        ("wiener.M4", "rate"),
        ("block.both", "time"),
        ("path.log_logistic", "rate"),
    ]
}


# Between them these take every family, effect, kind of clock, gauge and form of stress.
COVERING = [
    "guide",
    "story",
    "ig.M0",
    "ig.M1",
    "ig.M3-lognormal",
    "gamma.M0",
    "gamma.M3-lognormal",
    "wiener.M4",
    "wiener.M0-power",
    "wiener.M2-spline4",
    "wiener.M2-noise",
    "block.both",
    "block.unblocked",
    "block.gauge-exponential",
    "path.saturating-random",
    "path.linear-robust",
    "path.linear-batch",
    "ig.M0-stress-on-time",
    "wiener.M4-stress-on-rate",
    "block.both-stress-on-time",
]


def each(quick, names=COVERING):
    marks = {name: [] if name in quick else [pytest.mark.slow] for name in names}
    cases = [pytest.param(MODELS[name], id=name, marks=marks[name]) for name in names]
    return pytest.mark.parametrize("model", cases)


def test_every_family_is_covered():
    assert {type(x) for x in PRESETS.values()} <= {type(MODELS[name]) for name in COVERING}


pytestmark = pytest.mark.usefixtures("x64")


def setting(model, ragged, **design):
    arrays = model.prepare(example(model, ragged=ragged, **design))
    params = jax.tree.map(jnp.asarray, {k: np.array(v) for k, v in truth(model).items()})
    if "spline4" in presets.label(model):  # whose last knot goes where the data ends
        transform = Transform(model.parameters(arrays))
        params = transform.params(transform.coordinates(params))
    return arrays, params


@each(ONE_PER_FAMILY, MODELS)
def test_gradient_on_padded_data_matches_finite_differences(model):
    arrays, params = setting(model, ragged=True)
    assert not arrays.mask.all() or arrays.mask.shape[-1] == 1  # a specimen has one reading
    assert hash(model) == hash(jaxdeg.model(model))

    @jit
    def value_and_grad(shift):
        transform = Transform(model.parameters(arrays))
        return jax.value_and_grad(lambda t: model.log_likelihood(transform.params(t), arrays))(
            transform.coordinates(params) + shift
        )

    zero = np.zeros(count_parameters(model, arrays))
    numeric = central_difference(lambda shift: value_and_grad(shift)[0], zero)
    np.testing.assert_allclose(value_and_grad(zero)[1], numeric, rtol=1e-6, atol=1e-5)


@each(QUICK)
@pytest.mark.parametrize("ragged", [False, True])
def test_the_surface_is_the_likelihood(model, ragged):
    if model.is_costly and not ragged:
        pytest.skip("a shared schedule takes no other route here")

    @jit
    def views(arrays, params):
        objective = model.objective_on(arrays)
        theta = objective.coordinates(params)
        at = objective.params(theta)
        plain = lambda t: model.log_likelihood(objective.params(t), arrays)  # noqa: E731
        direction = jnp.cos(jnp.arange(len(theta)))
        (value, grad), (_, bend) = jax.jvp(jax.value_and_grad(plain), (theta,), (direction,))
        own = objective.derivatives(theta)
        units = model.unit_log_likelihoods(at, arrays).sum()
        return (value, value, value, grad, bend), (
            objective.value(theta),
            units,
            *own[:2],
            own[2] @ direction,
        )

    arrays, params = setting(model, ragged)
    for at, (expected, got) in enumerate(zip(*views(arrays, params), strict=True)):
        if model.is_costly and at > 2:  # its objective takes differences
            np.testing.assert_allclose(got, expected, atol=1e-2 * np.abs(expected).max())
        else:
            np.testing.assert_allclose(got, expected, rtol=1e-8, atol=1e-7)


@each(QUICK)
def test_the_score_of_simulated_data_has_mean_zero(model):
    arrays, params = setting(model, ragged=True)

    @jit
    @jax.vmap
    def score(key):
        transform, drawn = Transform(model.parameters(arrays)), model.simulate(key, params, arrays)
        return jax.grad(lambda t: model.log_likelihood(transform.params(t), drawn))(
            transform.coordinates(params)
        )

    scores = np.asarray(score(jax.random.split(jax.random.key(0), 4000)))
    assert (np.abs(scores.mean(0)) < 4.5 * scores.std(0) / np.sqrt(len(scores))).all()


@each(QUICK)
def test_an_em_step_climbs_and_rests_at_the_maximum(model):
    arrays, params = setting(model, ragged=True, units=30)
    best = jaxdeg.maximize(model, arrays)
    assert best.status == jaxdeg.Status.CONVERGED
    assert best.loglik > jit(model.log_likelihood)(params, arrays)
    if not model.provides("e_step"):
        return

    @jit
    def gain(params):
        new = model.m_step(params, model.e_step(params, arrays), arrays)
        return model.log_likelihood(new, arrays) - model.log_likelihood(params, arrays)

    assert gain(params) > 0
    assert abs(gain(best.params)) < 1e-7


@each(ONE_PER_FAMILY)
def test_the_functional_layer_refuses_float32(model):
    arrays, params = setting(model, ragged=True)
    with jax.enable_x64(False):
        with pytest.raises(RuntimeError, match="jax_enable_x64"):
            model.log_likelihood(params, arrays)
        with pytest.raises(RuntimeError, match="jax_enable_x64"):
            jaxdeg.maximize(model, arrays)


@each(ONE_PER_FAMILY)
def test_more_padding_changes_nothing(model):
    data, params = example(model, units=9, inspections=9), truth(model)
    usage = data.usages.get("usage", data.time) * (1 + data.unit)  # a usage path per unit
    data = replace(data, usages={"usage": usage})
    tight, loose = (prepared(model, data, pad)[0] for pad in (False, True))
    assert (loose.value.size > tight.value.size) == bool(model.padded_axes)

    @jit
    def views(arrays):
        objective = model.objective_on(arrays)
        return model.log_likelihood(params, arrays), objective.value(objective.coordinates(params))

    np.testing.assert_allclose(views(loose), views(tight), rtol=1e-11)


# One model for each way of working out a life. Curves through 0, and blocks, have a true zero.
SHIFTED = ["ig.M3", "gamma.M3", "wiener.M0", "wiener.M2-noise", "path.saturating-random"]
SHIFTED = {name: MODELS[name] for name in [*SHIFTED, "path.linear"]}
SHIFTED["path.linear-random"] = jaxdeg.model("path.linear", random=["rate", "level"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SHIFTED, "block.both", "path.log_logistic"])
def test_life_does_not_depend_on_the_offset_or_the_scale_of_the_gauge(name):
    model = (MODELS | SHIFTED)[name]
    data = example(model)
    ends = np.array(
        [
            data.value[data.signal == j][data.time[data.signal == j].argmax()]
            for j in range(len(data.signals))
        ]
    )
    signal = {"signal": data.signals[0]} if len(data.signals) > 1 else {}

    def life(scale, offset):
        fit = quiet(jaxdeg.fit, replace(data, value=scale * data.value + offset), model)
        return fit.lifetime(scale * ends + offset, **signal).ppf(0.3)

    moves = [(1e-9, 0.0), (1e9, 0.0), *[(1.0, 1e7), (1.0, -1e4)] * (name in SHIFTED)]
    assert 0 < (wanted := life(1.0, 0.0)) < np.inf
    assert [life(*x) for x in moves] == pytest.approx([wanted] * len(moves), rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "ig.M4",
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in (
                "ig.M0",
                "ig.M3-lognormal",
                "gamma.M3",
                "wiener.M2-noise",
                "block.both",
                "path.linear-robust",
                "ig.M0-stress-on-time",
            )
        ),
    ],
)
def test_a_gradient_through_the_simulator_is_that_of_the_mean(name):
    """Against the same by the score, which needs the likelihood alone."""
    model = MODELS[name]
    arrays, params = setting(model, ragged=False, units=3, inspections=2)

    def wear(drawn):
        return jnp.sqrt(1 + drawn.value**2).mean(where=drawn.mask)

    @jit
    @jax.vmap
    def both(key):
        transform, drawn = Transform(model.parameters(arrays)), model.simulate(key, params, arrays)
        theta = transform.coordinates(params)
        along = jax.jacfwd(lambda t: wear(model.simulate(key, transform.params(t), arrays)))(theta)
        return (
            along,
            wear(drawn),
            jax.grad(lambda t: model.log_likelihood(transform.params(t), drawn))(theta),
        )

    along, value, score = map(np.asarray, both(jax.random.split(jax.random.key(0), 40_000)))
    gap = along - (value - value.mean())[:, None] * score
    assert (np.abs(gap.mean(0)) < 4.5 * gap.std(0) / np.sqrt(len(gap))).all()


def test_the_slope_of_the_mean_inverse_gaussian_wear():
    model, params = jaxdeg.model("ig.M4"), {"alpha_t": 1.0, "beta_t": 1.0, "gamma": 1.0}
    arrays = model.prepare(jaxdeg.simulate(model, params, units=20_000, times=range(1, 11)))
    slopes = jit(
        jax.grad(lambda p: model.simulate(jax.random.key(0), p, arrays).value[:, -1].mean())
    )
    assert [slopes(params)[x] for x in ("beta_t", "gamma")] == pytest.approx([10, -10], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("jumps", ["rounded", "failure"])
def test_a_simulator_that_jumps_has_no_gradient(jumps):
    options, params = {"resolution": 0.5}, {"alpha_t": 1.0, "beta_t": 4.0, "rate": 2.0}
    model = jaxdeg.model("gamma.M4")
    if jumps == "failure":
        model, options = jaxdeg.model(model, failure="wear"), {}
        params |= {"threshold_mean": 9.0, "threshold_sd": 1.0}
    arrays = model.prepare(jaxdeg.simulate(model, params, units=4, times=range(1, 6), **options))
    with pytest.raises(TypeError, match="would be wrong"):
        jax.eval_shape(
            jax.grad(lambda p: model.simulate(jax.random.key(0), p, arrays).value.mean()), params
        )
