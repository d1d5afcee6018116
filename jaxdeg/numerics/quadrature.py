"""Quadrature rules, as NumPy constants."""

import functools

import numpy as np
from scipy.special import roots_legendre

Rule = tuple[np.ndarray, np.ndarray]


@functools.cache
def gauss_legendre(nodes: int, panels: int = 1) -> Rule:
    """Points and weights on (0, 1), with `nodes` points in each of `panels` equal parts."""
    x, w = roots_legendre(nodes)
    points = (np.arange(panels)[:, None] + (x + 1) / 2) / panels
    return points.ravel(), np.tile(w / (2 * panels), panels)


def trapezoid(nodes: int) -> Rule:
    """Equally spaced points and weights on [0, 1]."""
    weights = np.full(nodes, 1 / (nodes - 1))
    weights[[0, -1]] /= 2
    return np.linspace(0, 1, nodes), weights


def monte_carlo(nodes: int) -> Rule:
    """Uniform draws on (0, 1), the same at every call so that an iteration can settle."""
    return np.random.default_rng(0).random(nodes), np.full(nodes, 1 / nodes)
