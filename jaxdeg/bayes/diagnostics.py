"""Whether chains can be trusted: rank-normalised split R-hat and effective sample size."""

from typing import Any

import numpy as np
import pandas as pd
from jax.scipy import special, stats
from numpyro.diagnostics import effective_sample_size
from scipy.special import ndtri
from scipy.stats import rankdata

WORST_R_HAT = 1.01
LEAST_ESS = 100  # per chain
MOST_DIVERGENT = 0.005


def _halves(draws: Any, xp: Any) -> Any:
    half = draws.shape[1] // 2
    return xp.concatenate([draws[:, :half], draws[:, -half:]])


def _scores(draws: Any, xp: Any) -> Any:
    """Normal scores. Tied draws, as from a chain that is stuck, share one."""
    rank, inverse = (rankdata, ndtri) if xp is np else (stats.rankdata, special.ndtri)
    ranks = rank(draws.reshape(-1, draws.shape[-1]), axis=0)
    return inverse((ranks - 0.375) / (len(ranks) + 0.25)).reshape(draws.shape)


def r_hat(draws: Any, xp: Any = np) -> Any:
    """Of (chain, draw, quantity): the worse of that of the draws and that of their distances from
    the median, which sees chains that differ in spread."""
    split = _halves(draws, xp)

    def of(values: Any) -> Any:
        scores = _scores(values, xp)
        between, within = scores.mean(1).var(0, ddof=1), scores.var(1, ddof=1).mean(0)
        return xp.sqrt(1 - 1 / split.shape[1] + between / within)

    return xp.fmax(of(split), of(xp.abs(split - xp.median(split, (0, 1)))))


def _size(draws: np.ndarray) -> np.ndarray:
    count, size = draws[..., 0].size, effective_sample_size(draws)
    most = count * np.log10(count)  # antithetic chains can give any figure above this
    return np.where(np.isnan(size), count, np.where((size > 0) & (size < most), size, most))


def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """R-hat, and the bulk and tail effective sample sizes, of (chain, draw, quantity).

    These are Vehtari et al.'s (2021).
    """
    split = _halves(draws, np)
    with np.errstate(invalid="ignore", divide="ignore"):  # where nothing moves
        tails = [_size(1.0 * (split <= x)) for x in np.quantile(draws, [0.05, 0.95], (0, 1))]
        bulk = _size(_scores(split, np))
        return {"r_hat": r_hat(draws), "ess": bulk, "ess_tail": np.minimum(*tails)}


def trouble(table: pd.DataFrame, diverging: np.ndarray) -> str | None:
    """One message with all that is wrong, and what to do. `table` has `mixing` by label."""
    found, labels, r_hat = [], table.index, table["r_hat"].to_numpy()
    if diverging.mean() >= MOST_DIVERGENT:
        found.append(f"{diverging.sum()} of {diverging.size} steps diverged (raise target_accept)")
    if not r_hat.max() < WORST_R_HAT:
        found.append(
            f"R-hat is {r_hat.max():.3f} for {labels[r_hat.argmax()]} (raise warmup and draws)"
        )
    for column, kind in (("ess", "an"), ("ess_tail", "a tail")):
        if (least := table[column].min()) < LEAST_ESS * len(diverging):
            label = table[column].idxmin()
            found.append(f"{label} has {kind} effective sample size of {least:.0f} (raise draws)")
            break
    if not found:
        return None
    return (
        f"These draws may not represent the posterior: {'; '.join(found)}. Firmer priors or a "
        "smaller model also help."
    )
