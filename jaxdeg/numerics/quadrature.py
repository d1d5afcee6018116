"""Quadrature rules, as NumPy constants."""

import functools
from typing import Any

import numpy as np
from scipy.special import ndtri, roots_hermitenorm, roots_legendre

from jaxdeg.numerics import store

Rule = tuple[np.ndarray, np.ndarray]


@functools.cache
def gauss_legendre(nodes: int, panels: int = 1) -> Rule:
    """Points and weights on (0, 1), with `nodes` points in each of `panels` equal parts."""
    x, w = roots_legendre(nodes)
    points = (np.arange(panels)[:, None] + (x + 1) / 2) / panels
    return points.ravel(), np.tile(w / (2 * panels), panels)


def on_panels(edges: Any, nodes: int) -> tuple[Any, Any]:
    """Points and weights between finite `edges`, in one row.

    As matrix products, since a flattened table would be read by index and not be vectorised.
    """
    (points, weights), each = gauss_legendre(nodes), np.eye(len(edges) - 1)
    left, length = edges[:-1], edges[1:] - edges[:-1]
    spots = left @ np.kron(each, np.ones(nodes)) + length @ np.kron(each, points)
    return spots, length @ np.kron(each, weights)


def trapezoid(nodes: int) -> Rule:
    """Equally spaced points and weights on [0, 1]."""
    weights = np.full(nodes, 1 / (nodes - 1))
    weights[[0, -1]] /= 2
    return np.linspace(0, 1, nodes), weights


def monte_carlo(nodes: int) -> Rule:
    """Uniform draws on (0, 1), the same at every call so that an iteration can settle."""
    return np.random.default_rng(0).random(nodes), np.full(nodes, 1 / nodes)


SCRAMBLES = 8


@functools.lru_cache(maxsize=4)
def sobol_normals(dimension: int, points: int) -> np.ndarray:
    """Fixed normal points, shaped (dimension, scramble, point).

    The scrambles are independent, so the spread of their results measures the error. The number of
    points is rounded up to a power of two.
    """
    power = max((points - 1) // SCRAMBLES, 1).bit_length()
    path = store.entry("sobol", repr((dimension, power)))  # scipy.stats is slow to import
    if (kept := store.load(path)) is not None:
        return kept
    from scipy.stats import qmc

    sets = [qmc.Sobol(dimension, rng=seed).random_base2(power) for seed in range(SCRAMBLES)]
    normals = np.ascontiguousarray(np.moveaxis(ndtri(np.array(sets) + 2.0**-31), -1, 0))
    store.save(path, normals)
    return normals


@functools.cache
def gauss_hermite(nodes: int, dimension: int) -> Rule:
    """A product rule for the standard normal: points shaped (point, dimension), and weights."""
    x, w = roots_hermitenorm(nodes)
    index = np.array(list(np.ndindex((nodes,) * dimension)), int).reshape(
        nodes**dimension, dimension
    )
    return x[index], (w / w.sum())[index].prod(1)
