"""The host's side of a monotone process behind a gauge: checks, origins and tables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted
from jaxdeg.data.wording import argument
from jaxdeg.families.monotone import life
from jaxdeg.families.monotone.origin import Origin
from jaxdeg.numerics.quadrature import sobol_normals

_SCORES = np.linspace(-4.5, 4.5, 19)


def anchored_rows(data: Dataset) -> tuple[np.ndarray, list[str]]:
    """A path needs a level to count from, so censored readings before one are left out."""
    is_kept = pd.Series(data.sides == 0).groupby(data.unit).cummax().to_numpy()
    if not (~data.begins_path() & is_kept & np.roll(is_kept, 1)).any() and len(data.units) > 1:
        raise DataError(
            "Too few readings: no unit has a reading after its first that is not censored. Add "
            f"readings, or give the level at time 0 with {argument('start')}."
        )
    lost = np.flatnonzero(~is_kept)
    return np.flatnonzero(is_kept), [
        f"{counted(len(lost), 'censored reading')} came before the unit's first level and could "
        f"not be used ({data.places(lost, 3)}). To use them, give the level at time 0 with "
        f"{argument('start')}."
    ] * bool(len(lost))


def require_no_falls(data: Dataset, direction: float, name: str) -> None:
    if len(rows := gauge.falls(data, direction)):
        raise DataError(
            f"{name} is for paths that only {'rise' if direction > 0 else 'fall'}, and "
            f"{counted(len(rows), 'reading')} cannot lie on one, whatever the rounding or the "
            f"limits ({data.places(rows, 3)}). Let the gauge have an error too, with "
            f"{argument('noise', True)}."
        )


def effects(columns: Mapping[str, np.ndarray], mass: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of `fit.effects()` at each atom, averaged; a spread takes in that of its mean."""
    found = {name: (mass * x).sum(1) for name, x in columns.items()}
    for name in (name for name in columns if f"{name}_sd" in columns):
        squares = columns[f"{name}_sd"] ** 2 + (columns[name] - found[name][:, None]) ** 2
        found[f"{name}_sd"] = np.sqrt((mass * squares).sum(1))
    return found


def residuals(
    tails: np.ndarray, is_interval: np.ndarray, data: Dataset, arrays: Readings
) -> pd.DataFrame:
    """An interval's transform is drawn from its range, always alike, so that it is uniform."""
    below, above = np.exp(tails[arrays.step_mask].T)
    inside = np.where(is_interval[:, 1:][arrays.step_mask], np.maximum(1 - below - above, 0.0), 0.0)
    rows = arrays.row[:, 1:][arrays.step_mask]
    share = np.random.default_rng(0).random(len(data))[rows]
    total = below + above + inside + 1e-300
    lower, upper = (below + share * inside) / total, (above + (1 - share) * inside) / total
    score = np.where(lower < upper, ndtri(lower.clip(1e-300)), -ndtri(upper.clip(1e-300)))
    return data.take(rows).by_reading().assign(pit=lower, residual=score)


def forecast(
    start: Origin,
    atoms: tuple[np.ndarray, ...],
    params: Params,
    data: Dataset,
    times: np.ndarray,
    level: float,
) -> pd.DataFrame:
    """Quantiles of the true level now, plus the rise to come, plus the gauge's error.

    They are taken over fixed Sobol points. The rise's own are worked out for a few pasts and
    scores.
    """
    from scipy.interpolate import PchipInterpolator

    (offset, risen, mass), elapsed = atoms, start.elapsed(times)
    which, score, error, cell = sobol_normals(4, 2**15).reshape(4, -1)
    order = np.argsort(offset)
    drawn = order[np.searchsorted(np.cumsum(mass[order])[:-1] / mass.sum(), ndtr(which))]
    pasts = np.unique(np.quantile(risen[drawn], [0.0005, 0.1, 0.5, 0.9, 0.9995]))
    rise = np.zeros((len(score), len(times)))
    for past, near in zip(pasts, np.eye(len(pasts)), strict=True):
        passage, typical = replace(start.passage, seen_rise=past), np.ptp(data.value)
        found = [life.rise_quantile(passage, params, elapsed, p, typical) for p in ndtr(_SCORES)]
        roots = PchipInterpolator(_SCORES, np.cbrt(np.minimum(found, 1e100)))(score.clip(-4.5, 4.5))
        rise += np.interp(risen[drawn], pasts, near)[:, None] * roots**3
    blur = params.get("noise_sd", 0.0) * error + sum(data.resolution) * (ndtr(cell) - 0.5)
    values = start.level + start.direction * (rise + (offset[drawn] + blur)[:, None])
    median, lower, upper = np.quantile(values, [0.5, 0.5 - level / 2, 0.5 + level / 2], 0)
    return pd.DataFrame(
        {"time": times, "signal": data.signals[0], "median": median, "lower": lower, "upper": upper}
    )
