"""Likelihoods can be ranked only if they are of the same observations."""

import math
from collections import Counter
from typing import Any

import numpy as np

from jaxdeg.analysis.fit import Fit
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import adapted, call
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, counted, listing
from jaxdeg.failure.records import lines, mark
from jaxdeg.families import presets
from jaxdeg.numerics.precision import in_float64


def observations(fit: Fit, conditional: bool = False) -> frozenset[tuple[int, bool]]:
    """The rows that the likelihood is of, and whether it is each one's probability or density."""
    used = fit.model.modelled(fit.arrays)
    if conditional:
        used = used & ~fit.data.begins_path()[fit.arrays.row]
    is_interval = fit.model.as_intervals(fit.arrays)
    rows = set(zip(fit.arrays.row[used].tolist(), is_interval[used].tolist(), strict=True))
    if presets.failure_of(fit.model):  # the units that it takes to have failed, as rows before 0
        failed = fit.data.unit[lines(fit.arrays.row)[mark(fit.arrays, "cause")[:, 0] > 0, 0]]
        rows |= {(-1 - at, True) for at in failed.tolist()}
    return frozenset(rows)


def common_rows(data: Dataset, models: dict[str, Model]) -> tuple[Dataset, list[str]]:
    """Leave out, for all, the readings that some model skips and another would use."""
    kept = []
    data = min((presets.as_taken(x, data) for x in models.values()), key=len, default=data)
    for model in models.values():
        try:
            arrays = adapted(model, data).layout(data)[0]
        except DataError:
            continue  # the fit reports it
        kept.append(np.union1d(arrays.row[arrays.mask], np.flatnonzero(data.time == 0)))
    if not kept:
        return data, []
    common = np.flatnonzero(np.bincount(np.concatenate(kept), minlength=len(data)) == len(kept))
    if len(common) == max(map(len, kept)):
        return data, []
    return data.thinned(common), [
        "So that they can be ranked, all models were fitted without the "
        f"{counted(len(data) - len(common), 'reading')} "
        "that the monotone ones skip. That favours the monotone ones, the more so the more are "
        "skipped."
    ]


@in_float64
def first_readings(fit: Fit) -> tuple[float, int] | None:
    """Where they do not factor out, the rest is scored at the joint estimates."""
    if not fit.model.provides("first_log_likelihoods"):
        return fit.model.first_readings(fit.params, fit.arrays)
    if not fit.model.follows_units:
        return None
    return float(np.sum(call(fit.model, "first_log_likelihoods", fit.params, fit.arrays))), 0


def scores(fits: dict[str, Fit]) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each fit's figures on the most usual set of observations, where it can be put on that."""
    sets = Counter(observations(fit) for fit in fits.values() if fit.converged)
    conditional = {observations(fit, True) for fit in fits.values()}
    usual = max(
        sets,
        key=lambda rows: (len(sets) > 1 and rows in conditional, sets[rows]),
        default=None,
    )
    rows, conditioned = {}, []
    for label, fit in fits.items():
        loglik, count, size, note = fit.loglik, fit.n_params, fit.n_observations, ""
        if not fit.converged:
            note = f"did not converge: {fit.status}"
        elif observations(fit) != usual:
            first = first_readings(fit)
            if first is not None and observations(fit, True) == usual:
                loglik, count, size = loglik - first[0], count - first[1], len(usual)
                conditioned.append(label)
            elif usual and dict(observations(fit)).keys() == dict(usual).keys():
                note = "a density of the readings cannot be ranked against their probability"
            else:
                note = (
                    "its likelihood is of other observations (it also models first readings or "
                    "failures, or does not)"
                )
        aic, bic = 2 * count - 2 * loglik, math.log(size) * count - 2 * loglik
        rows[label] = {
            "loglik": loglik,
            "n_params": count,
            "aic": aic,
            "bic": bic,
            "converged": fit.converged,
            "note": note,
        }
    notes = [
        f"So that they can be ranked, the figures of {listing(conditioned)} are given the first "
        "readings, whose own likelihood is taken out, with any parameters that are theirs alone."
    ]
    return rows, notes if conditioned else []
