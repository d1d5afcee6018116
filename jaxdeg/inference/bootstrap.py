"""The parametric bootstrap, on the data's own design."""

from dataclasses import dataclass, field

import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.alerts import issue
from jaxdeg.data.errors import FitWarning, whole_number
from jaxdeg.inference.progress import progress_bar
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.trees import host_take
from jaxdeg.solvers import batch, replicates
from jaxdeg.solvers.ascent import Settings
from jaxdeg.solvers.fallback import rescue
from jaxdeg.solvers.status import Status

TOLERATED_FAILURES = 0.01


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Refits of data simulated from a fit.

    Attributes:
        params: The estimates of the refits that converged, stacked along a first axis.
        loglik: Their log-likelihoods.
        status: A `Status` code for every replicate, failed ones included.
        seed: The seed that reproduces them.
    """

    params: Params = field(repr=False)
    loglik: np.ndarray = field(repr=False)
    status: np.ndarray = field(repr=False)
    seed: int

    @property
    def replications(self) -> int:
        return len(self.status)

    @property
    def failed(self) -> int:
        """How many refits did not converge, even when retried."""
        return int((self.status != Status.CONVERGED).sum())

    def __repr__(self) -> str:
        return (
            f"Bootstrap({self.replications} replications, {self.failed} failed, seed {self.seed})"
        )


def warn_of_failures(status: np.ndarray) -> None:
    codes, counts = np.unique(status[status != Status.CONVERGED], return_counts=True)
    if counts.sum() > TOLERATED_FAILURES * len(status):
        kinds = ", ".join(
            f"{n} {Status(code).label}" for code, n in zip(codes, counts, strict=True)
        )
        issue(
            FitWarning(
                f"{counts.sum()} of {len(status)} refits failed ({kinds}) and are left out, so the "
                "rest may understate the uncertainty. A smaller model would be more stable."
            )
        )


@in_float64
def bootstrap(
    model: Model,
    params: Params,
    arrays: Readings,
    replications: int,
    seed: int,
    width: int | None = None,
) -> Bootstrap:
    count, key = whole_number("replications", replications), batch.root_key(seed)
    issue(*map(FitWarning, model.simulation_notes(params)))
    with progress_bar("Bootstrap", count) as advance:
        fits = replicates.run(batch.Refit(model), (arrays, params, key), 0, count, width, advance)
    for index in np.flatnonzero(~fits.converged):
        data = batch.for_refit(model, params, arrays, key, index)
        again, _ = rescue(model, data, host_take(fits, index), Settings(), params)
        fits.status[index], fits.loglik[index] = again.status, again.loglik
        for name, value in again.params.items():
            fits.params[name][index] = value
    warn_of_failures(fits.status)
    good = host_take(fits, fits.converged)
    return Bootstrap({name: good.params[name] for name in params}, good.loglik, fits.status, seed)
