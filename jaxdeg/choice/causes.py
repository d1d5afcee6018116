"""Which ways of failing the endings bear out, by a quick imitation on smoothed readings."""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from jaxdeg.data import endings
from jaxdeg.data.crossings import smoothed
from jaxdeg.data.dataset import Dataset
from jaxdeg.failure.checks import LEAST

_NEAR = 10.0  # in AIC


def named(data: Dataset) -> str | None:
    """The option `failure`, if the table names the cause of every failure."""
    counts = np.bincount(data.endings().cause, minlength=4)
    if counts[endings.EITHER]:
        return None
    if counts[endings.WEAR :].min() >= LEAST:
        return "both"
    return "wear" if counts[endings.WEAR] >= counts[endings.SUDDEN] else "sudden"


def _imitations(data: Dataset, may_link: bool) -> dict[str, float]:
    """The AIC of each kind, from the time and the level at which each record ended."""
    from scipy.optimize import minimize

    record, first = data.endings(), np.flatnonzero(data.begins_path())
    last, level = np.append(first[1:], len(data)) - 1, data.directions()[0] * smoothed(data)
    failed, end = record.cause[data.unit[first]] > 0, record.end[data.unit[first]]
    level = (level - level[last][failed].mean()) / (level[last].std() + 1e-9 * np.ptp(level))
    scale = end.max()
    end, time = np.maximum(end / scale, 1e-6), data.time / scale
    near = np.maximum(last - np.maximum((last - first) // 8, 2), first)
    with np.errstate(invalid="ignore"):
        slope = (level[last] - level[near]) / (time[last] - time[near])
    usual = np.abs(np.nanmean(slope)) + 1e-9
    slope = np.maximum(np.nan_to_num(slope, nan=usual), usual / 5)
    final = level[last] + slope * (end - time[last])
    shares = 1 - np.append(np.geomspace(1, 1e-3, 30), 0)  # crowded where a link has most effect
    each = zip(first, last + 1, end, final, strict=True)
    past = np.array(
        [np.interp(x * shares, [*time[a:b], x], [*level[a:b], y]) for a, b, x, y in each]
    )

    def aic(theta: np.ndarray, wears: bool, strikes: bool) -> float:
        mean, log_sd, log_shape, log_rate, link = theta * [1, 1, 1, 1, may_link and not wears]
        z, shape = (final - mean) / np.exp(log_sd), np.exp(log_shape)
        sound = log_ndtr(-z)
        by_wear = np.log(slope / np.sqrt(2 * np.pi)) - log_sd - z**2 / 2 - sound
        sudden = log_rate + log_shape + (shape - 1) * np.log(end) + link * final
        pull = logsumexp(link * past, 1, b=np.convolve(np.diff(shares**shape), [0.5, 0.5]))
        lasting = wears * sound - strikes * np.exp(log_rate + pull) * end**shape
        hazard = logsumexp(([by_wear] if wears else []) + ([sudden] if strikes else []), 0)
        return 2 * (2 * wears + 2 * strikes - lasting.sum() - hazard[failed].sum())

    bounds = [(-9, 9), (-3, 3), (-2, 3), (-20, 20), (-5, 5)]
    kinds = {"wear": (True, False), "sudden": (False, True), "both": (True, True)}
    with np.errstate(all="ignore"):
        return {
            kind: minimize(aic, [0.3, -0.5, 0, -1, 0.01], own, "L-BFGS-B", bounds=bounds).fun
            for kind, own in kinds.items()
        }


def plausible(data: Dataset, may_link: bool) -> list[str]:
    """The values of `failure` that are worth fitting, the likeliest first."""
    if kind := named(data):
        return [kind]
    may_link &= data.index is None  # an index is made to have one level at failure
    found = {k: x for k, x in _imitations(data, may_link).items() if np.isfinite(x)}
    best = min(found.values(), default=0.0)
    # Two causes are tried only if they beat each alone, as they often cannot be told apart.
    return [
        x for x in sorted(found, key=found.__getitem__) if found[x] <= best + _NEAR * (x != "both")
    ] or ["wear"]
