"""The `process.*` presets. Each is written with public names alone, and is an example to copy."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints, transforms

import jaxdeg
from jaxdeg.distributions import RIG, Sum, Tweedie

Values = dict[str, Any]


def travel(arrays: Any) -> Array:
    """How far a usual unit goes in the test, for each signal."""
    return jnp.abs(arrays.value[..., -1] - arrays.value[..., 0]).mean(0)


@dataclass(frozen=True)
class TwoPhase(jaxdeg.Process):
    """Gamma steps, on a clock whose slope changes at a lognormal age of each unit's own."""

    clock: Any = "linear"
    name = "process.two_phase"

    def parameters(self, arrays: Any) -> Values:
        span = arrays.time.max()

        def slope(p: Values) -> Array:
            return 50 / self.clock_at(p, span)

        return self.clock_shapes(arrays) | {
            "early": jaxdeg.Positive(scale=slope, about="slope of the clock before the knee"),
            "late": jaxdeg.Positive(scale=slope, about="its slope after the knee"),
            "rate": jaxdeg.Positive(scale=50 / travel(arrays), about="mean wear is clock/rate"),
            "knee": jaxdeg.Positive(scale=span / 2, spread=1.0, about="median age at the knee"),
            "knee_sd": jaxdeg.NonNegative(scale=0.3, is_sd=True, about="sd of its log"),
        }

    def random_effects(self, params: Values) -> Values:
        return {"knee": dist.LogNormal(jnp.log(params["knee"]), params["knee_sd"])}

    def increment(self, params: Values, effects: Values, step: Any) -> dist.Distribution:
        turn = jnp.minimum(jnp.maximum(effects["knee"], step.start), step.end)
        start, turn, end = (self.clock_at(params, x) for x in (step.start, turn, step.end))
        clock = params["early"] * (turn - start) + params["late"] * (end - turn)
        return dist.Gamma(clock, params["rate"])


@dataclass(frozen=True)
class Mixture(jaxdeg.Process):
    """Wiener steps, at the drift of a strong unit or at the greater one of a weak unit."""

    clock: Any = "linear"
    name = "process.mixture"

    def parameters(self, arrays: Any) -> Values:
        span, size = arrays.time.max(), travel(arrays)
        change = (arrays.value[:, -1] - arrays.value[:, 0]).mean()

        def drift(p: Values) -> Array:
            return change / self.clock_at(p, span)

        def noise(p: Values) -> Array:
            return size / 8 / jnp.sqrt(self.clock_at(p, span))

        # Counted from `strong` in the direction of wear, so that the labels cannot swap.
        weak = jaxdeg.Between(
            lambda p: p["strong"], scale=lambda p: drift(p) / 3, about="drift of a weak unit"
        )
        return self.clock_shapes(arrays) | {
            "strong": jaxdeg.Real(
                center=lambda p: 0.85 * drift(p),
                scale=lambda p: jnp.abs(drift(p)) / 3,
                about="drift of a strong unit",
            ),
            "weak": weak,
            "sd": jaxdeg.Positive(scale=noise, about="sd of a step in which the clock gains 1"),
            "odds": jaxdeg.Positive(scale=0.5, about="odds that a unit is weak"),
        }

    def random_effects(self, params: Values) -> Values:
        return {"weak": dist.Bernoulli(logits=jnp.log(params["odds"]))}

    def increment(self, params: Values, effects: Values, step: Any) -> dist.Distribution:
        drift = jnp.where(effects["weak"], params["weak"], params["strong"])
        clock = self.clock_gain(params, step)
        return dist.Normal(drift * clock, params["sd"] * jnp.sqrt(clock))


@dataclass(frozen=True)
class SharedFrailty(jaxdeg.Process):
    """A gamma process for each signal, with one lognormal pace for all of a unit's signals."""

    clock: Any = "linear"
    name = "process.shared_frailty"

    def parameters(self, arrays: Any) -> Values:
        span, size = arrays.time.max(), travel(arrays)
        return self.clock_shapes(arrays) | {
            "beta": jaxdeg.Positive(
                scale=lambda p: 50 / self.clock_at(p, span),
                shape=size.shape,
                about="multiplier of the clock",
            ),
            "rate": jaxdeg.Positive(scale=50 / size, about="mean wear is pace·clock/rate"),
            "sd": jaxdeg.NonNegative(scale=0.3, is_sd=True, about="sd of the log of the pace"),
        }

    def random_effects(self, params: Values) -> Values:
        return {"pace": dist.LogNormal(0.0, params["sd"])}

    def increment(self, params: Values, effects: Values, step: Any) -> dist.Distribution:
        clock = params["beta"] * self.clock_gain(params, step)
        return dist.Gamma(clock, params["rate"] / effects["pace"])


class _Rise(dist.TransformedDistribution):
    """NumPyro cannot tell that the transforms keep it positive."""

    support = constraints.positive


@dataclass(frozen=True)
class TransformedGamma(jaxdeg.Process):
    """(rise/size)^power is a gamma process of rate 1, so a step depends on the wear so far."""

    clock: Any = "power"
    name = "process.transformed_gamma"

    def parameters(self, arrays: Any) -> Values:
        span, size = arrays.time.max(), travel(arrays)
        return self.clock_shapes(arrays) | {
            "power": jaxdeg.Positive(spread=0.75, about="exponent of the rise"),
            "size": jaxdeg.Positive(
                scale=lambda p: size / 50 ** (1 / p["power"]), about="its unit"
            ),
            "pace": jaxdeg.Positive(
                scale=lambda p: span / 50 ** (1 / p["alpha"] if self.clock == "power" else 1),
                about="unit of time of the clock",
            ),
        }

    def increment(self, params: Values, effects: Values, step: Any) -> dist.Distribution:
        size, power = params["size"], params["power"]
        pace = params["pace"] ** (params["alpha"] if self.clock == "power" else 1)
        back = [
            transforms.AffineTransform((step.rise / size) ** power, 1.0),
            transforms.PowerTransform(1 / power),
            transforms.AffineTransform(-step.rise, size),
        ]
        return _Rise(dist.Gamma(self.clock_gain(params, step) / pace, 1.0), back)


@dataclass(frozen=True)
class TweedieProcess(jaxdeg.Process):
    """Steps whose variance goes as a power of the mean: 2 is gamma, and 3 inverse Gaussian."""

    clock: Any = "linear"
    name = "process.tweedie"

    def parameters(self, arrays: Any) -> Values:
        span, size = arrays.time.max(), travel(arrays)
        return self.clock_shapes(arrays) | {
            "mean": jaxdeg.Positive(
                scale=lambda p: size / self.clock_at(p, span), about="wear as the clock gains 1"
            ),
            "power": jaxdeg.Between(2.0, about="exponent of the mean in the variance"),
            "dispersion": jaxdeg.Positive(
                scale=lambda p: size / 50 * p["mean"] ** (1 - p["power"]),
                about="the variance over mean^power",
            ),
        }

    def increment(self, params: Values, effects: Values, step: Any) -> dist.Distribution:
        clock, power = self.clock_gain(params, step), params["power"]
        return Tweedie(params["mean"] * clock, params["dispersion"] * clock ** (1 - power), power)


@dataclass(frozen=True)
class OrnsteinUhlenbeck(jaxdeg.Process):
    """A level that is pulled towards a limit, and wanders about it."""

    clock: Any = "linear"
    name = "process.ornstein_uhlenbeck"

    def parameters(self, arrays: Any) -> Values:
        span, size = arrays.time.max(), jnp.ptp(arrays.value)
        return self.clock_shapes(arrays) | {
            "limit": jaxdeg.Real(
                center=arrays.value[:, -1].mean(), scale=size, about="level that it settles about"
            ),
            "pull": jaxdeg.Positive(
                scale=lambda p: 2 / self.clock_at(p, span), about="rate at which the gap shrinks"
            ),
            "sd": jaxdeg.Positive(scale=size / 10, about="sd about the limit, once settled"),
        }

    def increment(self, params: Values, effects: Values, step: Any) -> dist.Distribution:
        pull = params["pull"] * self.clock_gain(params, step)
        mean = (params["limit"] - step.level) * -jnp.expm1(-pull)
        return dist.Normal(mean, params["sd"] * jnp.sqrt(-jnp.expm1(-2 * pull)))


def multiplier(story: Any, arrays: Any, scale: str) -> Any:
    """A β that brings a scale's clock to about 5 in the test."""
    return jaxdeg.Positive(
        scale=lambda p: (
            5 * jnp.sqrt(travel(arrays)) / story.clock_at(p, arrays.scales[scale].max(), scale)
        ),
        about=f"multiplier of the {scale} clock",
    )


@dataclass(frozen=True)
class SeparateEffects(jaxdeg.Process):
    """Inverse Gaussian wear from time and from usage, each with a lognormal γ of its own."""

    clock: Any = "linear"
    name = "process.separate_effects"
    scales = ("time", "usage")

    def parameters(self, arrays: Any) -> Values:
        gamma = 10 / jnp.sqrt(travel(arrays))
        return self.clock_shapes(arrays) | {
            "beta_t": multiplier(self, arrays, "time"),
            "beta_u": multiplier(self, arrays, "usage"),
            "gamma_t": jaxdeg.Positive(scale=gamma, about="median gamma of the wear from time"),
            "gamma_u": jaxdeg.Positive(scale=gamma, about="median gamma of the wear from usage"),
            "sd_t": jaxdeg.NonNegative(scale=0.3, is_sd=True, about="sd of the log of gamma_t"),
            "sd_u": jaxdeg.NonNegative(scale=0.3, is_sd=True, about="sd of the log of gamma_u"),
        }

    def random_effects(self, params: Values) -> Values:
        return {
            "gamma_t": dist.LogNormal(jnp.log(params["gamma_t"]), params["sd_t"]),
            "gamma_u": dist.LogNormal(jnp.log(params["gamma_u"]), params["sd_u"]),
        }

    def increment(self, params: Values, effects: Values, step: Any) -> dist.Distribution:
        return Sum(
            RIG(params["beta_t"] * self.clock_gain(params, step), effects["gamma_t"]),
            RIG(params["beta_u"] * self.clock_gain(params, step, "usage"), effects["gamma_u"]),
        )


@dataclass(frozen=True)
class Interaction(jaxdeg.Process):
    """`ig.M0`, with the product of the two clocks added to their sum."""

    clock: Any = "power"
    name = "process.interaction"
    scales = ("time", "usage")

    def parameters(self, arrays: Any) -> Values:
        root = jnp.sqrt(travel(arrays))

        def product(p: Values) -> Array:
            return p["beta_t"] * p["beta_u"] / (25 * root)

        return self.clock_shapes(arrays) | {
            "beta_t": multiplier(self, arrays, "time"),
            "beta_u": multiplier(self, arrays, "usage"),
            "beta_tu": jaxdeg.NonNegative(scale=product, about="multiplier of their product"),
            "kappa": jaxdeg.Positive(scale=10 / root, about="mean of gamma"),
            "sigma2": jaxdeg.NonNegative(
                scale=lambda p: (p["kappa"] / 5) ** 2, about="variance of gamma between units"
            ),
        }

    def random_effects(self, params: Values) -> Values:
        return {"gamma": dist.Normal(params["kappa"], jnp.sqrt(params["sigma2"]))}

    def increment(self, params: Values, effects: Values, step: Any) -> dist.Distribution:
        time, usage = (self.clock_at(params, jnp.stack(step.scales[x]), x) for x in self.scales)
        start, end = params["beta_t"] * time + (params["beta_u"] + params["beta_tu"] * time) * usage
        return RIG(end - start, effects["gamma"])
