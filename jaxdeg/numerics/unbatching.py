"""LAPACK calls one matrix at a time, for the programs that hold a user's code.

Before 0.11.2, jaxlib shares a batch of matrices among the threads that also run the program, and
waits for them on one of those. Once every thread waits, the program hangs. A single matrix is
factored in place, so a loop over the batch cannot.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

MAY_HANG = jax.__version_info__ < (0, 11, 2)

_ON_MATRICES = (
    "cholesky triangular_solve lu qr geqrf geqp3 householder_product ormqr eig eigh svd schur "
    "hessenberg tridiagonal"
)
# By primitive, the axes of its first operand that are no batch.
_OWN_AXES = dict.fromkeys(_ON_MATRICES.split(), 2) | {"tridiagonal_solve": 1}


def _in_turn(equation: Any, batch: tuple[int, ...]) -> Any:
    def looped(*operands: jax.Array) -> list[jax.Array]:
        flat = [x.reshape(math.prod(batch), *x.shape[len(batch) :]) for x in operands]
        found = jax.lax.map(lambda x: equation.primitive.bind(*x, **equation.params), flat)
        return [x.reshape(*batch, *x.shape[1:]) for x in jax.tree.leaves(found)]

    shapes = (jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in equation.invars)
    [call] = jax.make_jaxpr(jax.jit(looped))(*shapes).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


def _rewritten(part: Any) -> Any:
    """An equation, a program, or a parameter of an equation that may hold some."""
    if isinstance(part, core.ClosedJaxpr):
        return core.ClosedJaxpr(_rewritten(part.jaxpr), part.consts)
    if isinstance(part, core.Jaxpr):
        return part.replace(eqns=list(map(_rewritten, part.eqns)))
    if isinstance(part, tuple) and any(isinstance(x, core.ClosedJaxpr) for x in part):
        return getattr(part, "_make", tuple)(map(_rewritten, part))
    if not isinstance(part, core.JaxprEqn):
        return part
    if axes := _OWN_AXES.get(part.primitive.name):
        batch = part.invars[0].aval.shape[:-axes]  # type: ignore[attr-defined]
        return _in_turn(part, batch) if math.prod(batch) > 1 else part
    return part.replace(params={name: _rewritten(x) for name, x in part.params.items()})


def unbatched(program: core.ClosedJaxpr) -> Callable:
    return core.jaxpr_as_fun(_rewritten(program))
