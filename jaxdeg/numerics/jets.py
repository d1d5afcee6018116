"""Second-order forward differentiation for objectives of a few variables and many terms.

`jax.hessian` carries derivatives along short array axes and sums each in a kernel of its own. A
`Jet` holds every non-zero derivative as a separate array and sums them all in one pass over the
data, which a CPU runs several times faster. With no variables, a jet is just its value.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxdeg.numerics.logs import log

Terms = dict[tuple[int, ...], Array]
_FACTORS = 5


def _accumulate(terms: Terms, key: tuple[int, ...], term: Array) -> None:
    terms[key] = terms[key] + term if key in terms else term


@dataclass(frozen=True)
class Jet:
    """A value with its first derivatives, keyed (i,), and second, keyed (i, j) with i ≤ j."""

    value: Array
    terms: Terms

    @staticmethod
    def variables(theta: Array) -> list[Jet]:
        return [Jet(x, {(i,): jnp.ones_like(x)}) for i, x in enumerate(theta)]

    @staticmethod
    def constants(theta: Array) -> list[Jet]:
        return [Jet(x, {}) for x in theta]

    def linear(self, function: Callable[[Array], Array]) -> Jet:
        """Apply a linear map, such as a difference or a reshape."""
        shape = self.value.shape
        terms = {key: function(jnp.broadcast_to(x, shape)) for key, x in self.terms.items()}
        return Jet(function(self.value), terms)

    def apply(self, function: Callable[[Array], Array]) -> Jet:
        """Apply a JAX function that acts elementwise, or that takes a scalar."""
        if not self.terms:
            return Jet(function(self.value), {})
        one = (jnp.ones_like(self.value),)
        (value, first), (_, second) = jax.jvp(
            lambda x: jax.jvp(function, (x,), one), (self.value,), one
        )
        terms = {key: first * x for key, x in self.terms.items()}
        for i, a in self._gradient():
            for j, b in self._gradient():
                if i <= j:
                    _accumulate(terms, (i, j), second * a * b)
        return Jet(value, terms)

    def _gradient(self) -> list[tuple[int, Array]]:
        return [(key[0], x) for key, x in self.terms.items() if len(key) == 1]

    def tangent(self) -> Jet:
        """Without the second derivatives."""
        return Jet(self.value, {(i,): x for i, x in self._gradient()})

    def __add__(self, other: Jet | ArrayLike) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.terms)
        terms = dict(self.terms)
        for key, x in other.terms.items():
            _accumulate(terms, key, x)
        return Jet(self.value + other.value, terms)

    def __sub__(self, other: Jet | ArrayLike) -> Jet:
        return self + other * -1.0

    def __mul__(self, other: Jet | ArrayLike) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, {key: x * other for key, x in self.terms.items()})
        terms = {key: x * other.value for key, x in self.terms.items()}
        for key, x in other.terms.items():
            _accumulate(terms, key, x * self.value)
        for i, a in self._gradient():
            for j, b in other._gradient():
                _accumulate(terms, (min(i, j), max(i, j)), 2 * a * b if i == j else a * b)
        return Jet(self.value * other.value, terms)

    def __truediv__(self, other: Jet) -> Jet:
        return self * other.apply(jnp.reciprocal)

    def derivatives(self, size: int) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian of a scalar jet in `size` variables."""
        zero, span = jnp.zeros_like(self.value), range(size)
        grad = jnp.array([self.terms.get((i,), zero) for i in span])
        hessian = [[self.terms.get((min(i, j), max(i, j)), zero) for j in span] for i in span]
        return self.value, grad, jnp.array(hessian).reshape(size, size)


def sum_of_logs(x: Array) -> Array:
    """Along the last axis. Logs are slow, so one serves a few factors."""
    spare = -x.shape[-1] % _FACTORS
    x = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, spare)], constant_values=1.0)
    x = x.reshape(*x.shape[:-1], -1, _FACTORS).prod(-1)
    return jnp.where((x > 0) & (x < jnp.inf), log(x), jnp.nan).sum(-1)


def sums(jets: Sequence[Jet], logs: Sequence[Jet] = ()) -> list[Jet]:
    """Sum each of `jets`, then the log of each of `logs`, over the last axis, in one kernel.

    Entries of `logs` must lie between about 1e-60 and 1e60.
    """
    everything = [*jets, *(jet.apply(jnp.log) for jet in logs)]
    parts = [jet.value for jet in jets] + [x for jet in everything for x in jet.terms.values()]
    if len(parts) == len(jets):
        totals = iter([x.sum(-1) for x in parts])
    else:
        parts = list(jnp.broadcast_arrays(*parts))
        totals = iter(
            jax.lax.reduce(
                parts,
                [jnp.zeros((), x.dtype) for x in parts],
                lambda left, right: [a + b for a, b in zip(left, right, strict=True)],
                [parts[0].ndim - 1],
            )
        )
    values = [next(totals) for _ in jets] + [sum_of_logs(jet.value) for jet in logs]
    return [
        Jet(value, {key: next(totals) for key in jet.terms})
        for value, jet in zip(values, everything, strict=True)
    ]
