"""Priors that a user gives in place of the defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxdeg.core.parameters import Params
from jaxdeg.data.errors import DataError, one_of, suggest

_PRESETS = ("paper", "paper_truncated")


@dataclass(frozen=True)
class NormalInverseGamma:
    """sigma2 ~ InverseGamma(shape, scale) and kappa | sigma2 ~ N(mean, sigma2/weight).

    Give it as the prior of "kappa"; it covers "sigma2" too. The defaults are the inverse Gaussian
    paper's.
    """

    mean: float = 10.0
    weight: float = 1e-6
    shape: float = 1e-3
    scale: float = 1e-3

    def __call__(self, params: Params) -> dist.Distribution:
        return dist.Normal(self.mean, jnp.sqrt(params["sigma2"] / self.weight), validate_args=False)


class _ByAddress:
    """Stands for an object that has no hash. It means nothing in another process."""

    def __init__(self, value: Any) -> None:
        self.__wrapped__ = value

    def __hash__(self) -> int:
        return id(self.__wrapped__)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByAddress) and other.__wrapped__ is self.__wrapped__


def _identity(value: Any) -> Any:
    """NumPyro's objects hash by address. This stands for one by its contents."""
    if isinstance(value, np.ndarray | jax.Array) and not isinstance(value, jax.core.Tracer):
        return str(value.dtype), value.shape, np.asarray(value).tobytes()
    if isinstance(value, tuple | list):
        return tuple(map(_identity, value))
    is_numpyros = type(value).__module__.startswith("numpyro.")
    if is_numpyros and isinstance(value, dist.Distribution | dist.constraints.Constraint):
        return type(value), tuple((name, _identity(x)) for name, x in sorted(vars(value).items()))
    try:
        hash(value)
    except TypeError:
        return _ByAddress(value)
    return _ByAddress(value) if isinstance(value, jax.core.Tracer) else value


@dataclass(frozen=True)
class Priors:
    """Replacements by site name. Static under `jit`, where equal ones share a program.

    Each is a NumPyro distribution, or a function from `params` to one.
    """

    given: tuple[tuple[str, Any], ...] = field(default=(), compare=False)
    identity: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "identity", _identity(self.given))

    def get(self, name: str) -> Any:
        return dict(self.given).get(name)

    def describe(self, name: str) -> str | None:
        prior = self.get(name)
        if prior is None:
            return None
        if not isinstance(prior, dist.Distribution):
            return repr(prior) if isinstance(prior, NormalInverseGamma) else "a given function"
        values = ((key, getattr(prior, key, None)) for key in prior.arg_constraints)
        shown = (
            f"{key}={np.array2string(np.asarray(x), precision=4)}"
            for key, x in values
            if x is not None
        )
        return f"{type(prior).__name__}({', '.join(shown)})".replace("\n", "")


def _paper(names: list[str]) -> dict[str, Any]:
    """N(1, 1e6) for the clocks. Those parameters are positive, so it is always truncated at 0."""
    if not any(name.startswith("beta_") for name in names) or not {"kappa", "gamma"} & set(names):
        raise DataError("The paper's priors are for the inverse Gaussian models; leave priors out.")
    return {name: _CONJUGATE if name == "kappa" else _VAGUE for name in names if name != "sigma2"}


_VAGUE = dist.Normal(np.float64(1.0), np.float64(1e3), validate_args=False)
_CONJUGATE = NormalInverseGamma()


def resolve(priors: Any, names: list[str]) -> Priors:
    """Check what a user gave against the names of the sites."""
    if isinstance(priors, Priors):
        return priors
    if isinstance(priors, str):
        one_of("priors", priors, _PRESETS)
        priors = _paper(names)
    if not isinstance(priors or {}, Mapping):
        raise DataError('priors must be a dict of NumPyro distributions by name, or "paper".')
    given = dict(priors or {})
    wholes = [
        n.removesuffix(".sd")
        for n in names
        if n.endswith(".sd") and n.replace(".sd", ".eta") not in names
    ]
    for name, prior in given.items():
        if name not in names + wholes:
            raise DataError(
                f"There is no {name!r} to put a prior on. {suggest(name, names + wholes)}"
            )
        if not callable(prior):
            raise DataError(f"The prior of {name} must be a NumPyro distribution, not {prior!r}.")
        if isinstance(prior, NormalInverseGamma) and (
            name != "kappa" or "sigma2" not in names or "sigma2" in given
        ):
            raise DataError(
                'NormalInverseGamma is a prior for "kappa", and sets that of "sigma2" too.'
            )
    if isinstance(joint := given.get("kappa"), NormalInverseGamma):
        given["sigma2"] = _variance_prior(joint)
    return Priors(tuple(sorted(given.items())))


def _variance_prior(joint: NormalInverseGamma) -> dist.Distribution:
    with jax.ensure_compile_time_eval():
        return dist.InverseGamma(
            np.float64(joint.shape), np.float64(joint.scale), validate_args=False
        )
