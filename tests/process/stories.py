"""Stories as a user would write them."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import constraints

import jaxdeg
from jaxdeg.distributions import RIG


def gain(params, step):
    alpha = params["alpha_t"]
    return params["beta_t"] * (step.end**alpha - step.start**alpha)


def clock(arrays, size):
    span = arrays.time.max()
    return {
        "alpha_t": jaxdeg.Positive(scale=1.0),
        "beta_t": jaxdeg.Positive(scale=lambda p: size / span ** p["alpha_t"]),
    }


@dataclass(frozen=True)
class Frail(jaxdeg.Process):
    def parameters(self, arrays):
        span, rise = arrays.time.max(), jnp.ptp(arrays.value)
        return {
            "alpha": jaxdeg.Positive(scale=1.0),
            "beta": jaxdeg.Positive(scale=lambda p: 50 / span ** p["alpha"]),
            "rate": jaxdeg.Positive(scale=50 / rise),
            "sd": jaxdeg.NonNegative(scale=0.3, is_sd=True),
        }

    def random_effects(self, params):
        return {"pace": dist.LogNormal(0.0, params["sd"])}

    def increment(self, params, effects, step):
        clock = params["beta"] * (step.end ** params["alpha"] - step.start ** params["alpha"])
        return dist.Gamma(clock, params["rate"] / effects["pace"])


FRAIL = {"alpha": 1.1, "beta": 3.0, "rate": 4.0, "sd": 0.2}


@dataclass(frozen=True)
class GammaM3(jaxdeg.Process):
    def parameters(self, arrays):
        rate = jaxdeg.Positive(scale=50 / jnp.ptp(arrays.value))
        return clock(arrays, 50) | {"rate": rate, "rate_cv2": jaxdeg.NonNegative(scale=0.1)}

    def random_effects(self, params):
        shape = 1 / params["rate_cv2"]
        return {"rate": dist.Gamma(shape, shape / params["rate"])}

    def increment(self, params, effects, step):
        return dist.Gamma(gain(params, step), effects["rate"])


@dataclass(frozen=True)
class IgM3(jaxdeg.Process):
    def parameters(self, arrays):
        root = jnp.sqrt(jnp.ptp(arrays.value))
        return clock(arrays, 10 * root) | {
            "kappa": jaxdeg.Positive(scale=10 / root),
            "sigma2": jaxdeg.NonNegative(scale=4 / root**2),
        }

    def random_effects(self, params):
        return {"gamma": dist.Normal(params["kappa"], jnp.sqrt(params["sigma2"]))}

    def increment(self, params, effects, step):
        return RIG(gain(params, step), effects["gamma"])


@dataclass(frozen=True)
class WienerM2(jaxdeg.Process):
    def parameters(self, arrays):
        span, size = arrays.time.max(), jnp.ptp(arrays.value)
        return {
            "mu": jaxdeg.Real(scale=size / span),
            "var": jaxdeg.NonNegative(scale=(size / span / 5) ** 2),
            "sigma2": jaxdeg.Positive(scale=size**2 / span / 50),
        }

    def random_effects(self, params):
        return {"drift": dist.Normal(params["mu"], jnp.sqrt(params["var"]))}

    def increment(self, params, effects, step):
        dt = step.end - step.start
        return dist.Normal(effects["drift"] * dt, jnp.sqrt(params["sigma2"] * dt))


@dataclass(frozen=True)
class Squared(WienerM2):
    """The readings cannot tell the effect from its negative, so its posterior has two modes."""

    def increment(self, params, effects, step):
        return super().increment(params, {"drift": effects["drift"] ** 2}, step)


@dataclass(frozen=True)
class Signals(jaxdeg.Process):
    """Wiener signals with jointly normal drifts, and perhaps correlated steps."""

    correlation: float = 0.0

    def parameters(self, arrays):
        size = jnp.ptp(arrays.value, axis=(0, 2)) / arrays.time.max()
        return {
            "mu": jaxdeg.Real(scale=size),
            "spread": jaxdeg.Positive(scale=size / 5),
            "rho": jaxdeg.Between(-0.4, 1),
            "sd": jaxdeg.Positive(scale=size / 2),
        }

    def random_effects(self, params):
        spread, rho = params["spread"], params["rho"]
        cov = jnp.outer(spread, spread) * (rho + (1 - rho) * jnp.eye(len(spread)))
        return {"drift": dist.MultivariateNormal(params["mu"], cov)}

    def increment(self, params, effects, step):
        dt, sd, rho = step.end - step.start, params["sd"], self.correlation
        if not rho:
            return dist.Normal(effects["drift"] * dt, sd * jnp.sqrt(dt))
        cov = jnp.outer(sd, sd) * (rho + (1 - rho) * jnp.eye(len(sd)))
        return dist.MultivariateNormal(effects["drift"] * dt, cov * dt)


@dataclass(frozen=True)
class TwoKinds(jaxdeg.Process):
    """A mixture whose labels are free to swap."""

    def parameters(self, arrays):
        size = jnp.ptp(arrays.value) / arrays.time.max()
        drifts = jaxdeg.Positive(scale=size, shape=2)
        return {"drifts": drifts, "share": jaxdeg.Between(0, 1), "sd": jaxdeg.Positive(scale=size)}

    def random_effects(self, params):
        return {"kind": dist.Categorical(jnp.stack([params["share"], 1 - params["share"]]))}

    def increment(self, params, effects, step):
        dt = step.end - step.start
        return dist.Normal(params["drifts"][effects["kind"]] * dt, params["sd"] * jnp.sqrt(dt))


@dataclass(frozen=True)
class Humid(jaxdeg.Process):
    conditions = ("humidity",)

    def parameters(self, arrays):
        slope = jaxdeg.Real(scale=0.01)
        rate = jaxdeg.Positive(scale=50 / jnp.ptp(arrays.value))
        return {"beta": jaxdeg.Positive(scale=50 / arrays.time.max()), "slope": slope, "rate": rate}

    def increment(self, params, effects, step):
        pace = jnp.exp(params["slope"] * (step.conditions["humidity"] - 50))
        return dist.Gamma(params["beta"] * pace * (step.end - step.start), params["rate"])


class DensityAlone(dist.Distribution):
    """A gamma law with no cdf, sampler or moments."""

    arg_constraints: ClassVar = {"a": constraints.positive, "b": constraints.positive}
    support = constraints.positive

    def __init__(self, a, b):
        self.a, self.b = a, b
        super().__init__(jnp.broadcast_shapes(jnp.shape(a), jnp.shape(b)))

    def log_prob(self, value):
        return dist.Gamma(self.a, self.b).log_prob(value)


@dataclass(frozen=True)
class FrailByDensity(Frail):
    def increment(self, params, effects, step):
        law = super().increment(params, effects, step)
        return DensityAlone(law.concentration, law.rate)
