"""Linear algebra on many small matrices.

No batch of matrices is ever handed to LAPACK. In jaxlib 0.10 a batched call waits on the thread
pool that it runs in, so two at once can hang a machine with few cores for good.
"""

import functools
import operator
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SWEEPS = 30  # of Jacobi's method, which needs under ten


def running_total(steps: Array) -> Array:
    """The cumulative sum along the last axis, with a 0 in front."""
    size = steps.shape[-1]
    if size <= 64:  # a small product is several times faster than XLA's scan
        return steps @ np.triu(np.ones((size, size + 1)), 1)
    return jnp.cumulative_sum(steps, axis=-1, include_initial=True)


def outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]


def dot(left: Iterable[Array], right: Iterable[Array]) -> Array:
    """Written out, as far as the shorter goes. XLA then vectorises over the terms' own axes,
    where a short last axis would keep it to one number at a time."""
    return functools.reduce(operator.add, map(operator.mul, left, right))


def times(matrix: Array, x: Array) -> Array:
    """One small matrix times the many vectors on the last axis of x, by `dot`."""
    parts = jnp.unstack(x, axis=-1)
    return jnp.stack([dot(row, parts) for row in matrix], -1)


def squared(x: Array) -> Array:
    """The squared lengths of such vectors."""
    parts = jnp.unstack(x, axis=-1)
    return dot(parts, parts)


def diagonal(matrix: Array) -> Array:
    return jnp.diagonal(matrix, axis1=-2, axis2=-1)


def diagonal_matrix(vector: Array) -> Array:
    return vector[..., None] * np.eye(vector.shape[-1])


def restrict(matrix: Array, observed: Array) -> Array:
    """The identity in place of the rows and columns that are not observed."""
    return jnp.where(outer(observed, observed), matrix, np.eye(matrix.shape[-1]))


@jax.custom_jvp
def invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log-determinant of positive definite matrices; NaN for any others."""
    size = matrix.shape[-1]

    def sweep(rest: Array, k: Array) -> tuple[Array, Array]:
        is_k, pivot = jnp.arange(size) == k, rest[..., k, k, None]
        column = jnp.where(is_k, -1.0, rest[..., k])
        return jnp.where(is_k[:, None] | is_k, 0.0, rest) - outer(column / pivot, column), pivot

    swept, pivots = jax.lax.scan(sweep, matrix, jnp.arange(size))
    log_det = jnp.log(pivots[..., 0]).sum(0)
    return jnp.where(jnp.isfinite(log_det)[..., None, None], -swept, jnp.nan), log_det


@invert.defjvp
def _invert_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    inverse, log_det = invert(*primals)
    change = -inverse @ tangents[0] @ inverse
    return (inverse, log_det), (change, (inverse * tangents[0]).sum((-2, -1)))


def cholesky(matrix: Array) -> Array:
    """A lower factor of positive semi-definite matrices, with a zero column for each lost rank."""
    size = matrix.shape[-1]
    least = 1e-13 * diagonal(matrix)

    def eliminate(rest: Array, k: Array) -> tuple[Array, Array]:
        pivot = rest[..., k, k, None]
        is_live = ~(pivot <= least[..., k, None])  # so that NaN carries through
        column = rest[..., k] / jnp.sqrt(jnp.where(is_live, pivot, 1.0))
        column = jnp.where(is_live & (jnp.arange(size) >= k), column, 0.0)
        return rest - outer(column, column), column

    return jnp.moveaxis(jax.lax.scan(eliminate, matrix, jnp.arange(size))[1], 0, -1)


def inverse_root(matrix: Array) -> Array:
    """The lower triangular L with LL' the inverse of a tiny positive definite matrix."""
    size = len(matrix)
    rows = [[matrix[~i, ~j] for j in range(size)] + list(np.eye(size)[i]) for i in range(size)]
    for k in range(size):
        rows[k] = [x * jax.lax.rsqrt(rows[k][k]) for x in rows[k]]
        for i in range(k + 1, size):
            rows[i] = [x - rows[k][i] * y for x, y in zip(rows[i], rows[k], strict=True)]
    return jnp.stack([jnp.stack(row[: size - 1 : -1]) for row in rows[::-1]], 1)


def _rounds(size: int) -> np.ndarray:
    """The partner of each row in each round of a tournament, in which every pair meets once."""
    odd = size - 1 + size % 2
    partners = (2 * np.arange(odd)[:, None] - np.arange(odd)) % odd
    if odd == size:
        return partners
    is_idle = partners == np.arange(odd)
    return np.column_stack([np.where(is_idle, odd, partners), np.arange(odd)])


def jacobi(matrix: Array) -> tuple[Array, Array]:
    """`eigh` by Jacobi's rotations, in plain arithmetic. cuSOLVER fails on a very wide batch."""
    size, rows = len(matrix), np.arange(len(matrix))

    def rotate(state: tuple[Array, Array], partner: Array) -> tuple[tuple[Array, Array], None]:
        (rest, vectors), way = state, jnp.sign(partner - rows)
        own, off = diagonal(rest), rest[jnp.minimum(rows, partner), jnp.maximum(rows, partner)]
        gap = way * (own[partner] - own)
        angle = way * jnp.arctan2(jnp.where(gap < 0, -2, 2) * off, jnp.abs(gap)) / 2

        def turned(x: Array) -> Array:
            return x * jnp.cos(angle) - x[:, partner] * jnp.sin(angle)

        return (turned(turned(rest).T), turned(vectors)), None

    def is_open(state: tuple) -> Array:
        rest = jnp.abs(state[1][0])
        return (state[0] < _SWEEPS) & ((rest * (1 - np.eye(size))).max() > 1e-15 * rest.max())

    def sweep(state: tuple) -> tuple:
        return state[0] + 1, jax.lax.scan(rotate, state[1], jnp.asarray(_rounds(size)))[0]

    first = (matrix + matrix.T) / 2, jnp.eye(size, dtype=matrix.dtype)
    rest, vectors = jax.lax.while_loop(is_open, sweep, (0, first))[1]
    order = jnp.argsort(diagonal(rest))
    lost = 0 * rest.sum()  # so that NaN carries through
    return diagonal(rest)[order] + lost, vectors[:, order] + lost


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of one symmetric matrix. Not differentiable."""

    def plain(matrix: Array) -> tuple[Array, Array]:
        return tuple(jnp.linalg.eigh(matrix))  # type: ignore[return-value]

    in_turn = jax.custom_batching.sequential_vmap(plain)
    return jax.lax.platform_dependent(jax.lax.stop_gradient(matrix), cpu=in_turn, default=jacobi)


@jax.custom_jvp
def symmetric_root(matrix: Array) -> Array:
    """The symmetric square root, with derivatives of every order at repeated eigenvalues."""
    values, vectors = eigh(matrix)
    return (vectors * jnp.sqrt(jnp.maximum(values, 0.0))) @ vectors.T


@symmetric_root.defjvp
def _symmetric_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """From R² = A: the change X solves RX + XR = dA, which is a division in R's eigenbasis."""
    root = symmetric_root(*primals)
    values, vectors = eigh(root)
    sums = jnp.maximum(values[:, None] + values, 1e-15 * values[-1])

    def solve(_: object, right: Array) -> Array:
        return vectors @ (vectors.T @ right @ vectors / sums) @ vectors.T

    change = (tangents[0] + tangents[0].T) / 2
    return root, jax.lax.custom_linear_solve(
        lambda x: root @ x + x @ root, change, solve, symmetric=True
    )


@jax.custom_jvp
def positive_part(matrix: Array) -> Array:
    """A symmetric matrix with 0 for each negative eigenvalue."""
    values, vectors = eigh(matrix)
    return (vectors * jnp.maximum(values, 0.0)) @ vectors.T


@positive_part.defjvp
def _positive_part_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """It is (A + √A²)/2, which has derivatives of every order but fewer digits."""
    change = jax.jvp(lambda x: (x + symmetric_root(x @ x)) / 2, primals, tangents)[1]
    return positive_part(*primals), change
