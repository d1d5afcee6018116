"""Whether chains can be trusted: rank-normalised split R-hat and effective sample size."""

import numpy as np
import pandas as pd
from blackjax.diagnostics import ess_bulk, ess_tail, rhat
from jax import Array

from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64

WORST_R_HAT = 1.01
LEAST_ESS = 100  # per chain
MOST_DIVERGENT = 0.005


@compiling.once()
def _mixing(draws: Array) -> tuple[Array, Array, Array]:
    return rhat(draws), ess_bulk(draws), ess_tail(draws)


@in_float64
def mixing(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Vehtari et al.'s (2021) R-hat and bulk and tail sizes, of (chain, draw, quantity)."""
    return dict(zip(("r_hat", "ess", "ess_tail"), map(np.ravel, _mixing(draws)), strict=True))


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
