"""The likelihood of a rising path behind a gauge, on fixed lattices, by SciPy alone.

A step's mass is shared between the two nearest lattice points, so that its mean is exact. The error
is then of second order in the spacing, and Richardson's rule takes most of that out.
"""

import numpy as np
from scipy import signal, special, stats


def shortfall(family, clock, rate, z):
    """E[(z - step)₊]."""
    z = np.maximum(z, 1e-300)
    if family == "gamma":
        return z * special.gammainc(clock, rate * z) - clock / rate * special.gammainc(
            clock + 1, rate * z
        )
    low = special.ndtr((rate * z - clock) / np.sqrt(z))
    high = np.exp(2 * rate * clock + special.log_ndtr(-(rate * z + clock) / np.sqrt(z)))
    return z * (low + high) - clock / rate * (low - high)


def _ramp(z, sd):
    """E[(z + error)₊]."""
    return z * special.ndtr(z / sd) + sd * stats.norm.pdf(z / sd) if sd else np.maximum(z, 0)


def chance(low, high, sd, x, h):
    """Of a reading, given each level; a cell's is averaged over the lattice's own cell."""
    if low == high:
        return stats.norm.pdf(x, low, sd)
    below = [
        (_ramp(e - x + h / 2, sd) - _ramp(e - x - h / 2, sd)) / h
        for e in np.clip([low, high], x[0] - 1 - 9 * sd, x[-1] + 1 + 9 * sd)
    ]
    return np.maximum(below[1] - below[0], 0)


def filtered(family, clocks, rate, lows, highs, sd, h, loose=False, far=None):
    """The log-likelihood of one unit, and the lattice and masses of its last true level."""
    finite = np.concatenate([lows, highs])
    top = far or finite[np.isfinite(finite)].max() + 10 * sd + 1

    def span(k):
        low = max(lows[k] - 9 * sd, lows[0] - 9 * sd * loose)
        return np.arange(np.floor(low / h) - 1, np.ceil(min(highs[k] + 9 * sd, top) / h) + 2)

    at, mass, total = np.array([round(lows[0] / h)]), np.ones(1), 0.0
    if loose:
        at = span(0)
        mass = chance(lows[0], highs[0], sd, at * h, h)
        mass /= mass.sum()
    for k, clock in enumerate(clocks, 1):
        to = span(k)
        gaps = np.arange(to[0] - at[-1] - 1, to[-1] - at[0] + 2) * h
        kernel = np.diff(shortfall(family, clock, rate, gaps), 2) / h
        mass = np.maximum(signal.fftconvolve(kernel, mass, "valid"), 0)
        mass, at = mass * chance(lows[k], highs[k], sd, to * h, h), to
        total += np.log(mass.sum() + 1e-300)
        mass /= mass.sum() + 1e-300
    return total, at * h, mass


def effects(family, mean, spread, count=41):
    """Rates and their weights: `spread` is the gamma rate's cv², or the variance of γ."""
    if not spread:
        return np.array([mean]), np.ones(1)
    z = np.linspace(-5, 5, count)
    if family == "gamma":
        rates = mean * np.exp(z * spread**0.5 - spread)
        density = stats.gamma.pdf(rates, 1 / spread, scale=mean * spread) * rates
        return rates, density * spread**0.5 * (z[1] - z[0])
    return mean + z * spread**0.5, stats.norm.pdf(z) * (z[1] - z[0])


def log_likelihood(family, clocks, mean, lows, highs, sd, h, spread=0.0, **options):
    """Of one unit. The first reading must lie on the lattice."""
    rates, weights = effects(family, mean, spread)
    coarse, fine = (
        special.logsumexp(
            [filtered(family, clocks, rate, lows, highs, sd, x, **options)[0] for rate in rates],
            b=weights,
        )
        for x in (2 * h, h)
    )
    return fine + (fine - coarse) / 3
