"""Whether chains can be trusted: rank-normalised split R-hat and effective sample size."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

WORST_R_HAT = 1.01
LEAST_ESS = 100  # per chain
MOST_DIVERGENT = 0.005


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the bulk effective sample size of draws shaped (chain, draw, quantity)."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    flat = split.reshape(-1, split.shape[-1])
    ranks = flat.argsort(0, kind="stable").argsort(0)
    scores = ndtri((ranks + 0.625) / (len(flat) + 0.25)).reshape(split.shape)
    size = effective_sample_size(scores)
    most = len(flat) * np.log10(len(flat))  # antithetic chains can give any figure above this
    return gelman_rubin(scores), np.where((size > 0) & (size < most), size, most)


def trouble(
    labels: list[str], r_hat: np.ndarray, ess: np.ndarray, diverging: np.ndarray
) -> str | None:
    """One message with all that is wrong, and what to do."""
    found = []
    if diverging.mean() >= MOST_DIVERGENT:
        found.append(f"{diverging.sum()} of {diverging.size} steps diverged (raise target_accept)")
    if not r_hat.max() < WORST_R_HAT:
        found.append(
            f"R-hat is {r_hat.max():.3f} for {labels[r_hat.argmax()]} (raise warmup and draws)"
        )
    if ess.min() < LEAST_ESS * len(diverging):
        found.append(
            f"{labels[ess.argmin()]} has an effective sample size of {ess.min():.0f} (raise draws)"
        )
    if not found:
        return None
    return (
        f"These draws may not represent the posterior: {'; '.join(found)}. Firmer priors or a "
        "smaller model also help."
    )
