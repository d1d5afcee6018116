"""Model choice: `jaxdeg.compare` and `jaxdeg.lr_test`."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.fitting import fit_quietly
from jaxdeg.core.capabilities import Life, Nesting, TruePath, capability
from jaxdeg.core.model import Model, adapted, call, require_dataset
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, DataWarning, FitWarning, counted, listing
from jaxdeg.families import choice, presets
from jaxdeg.inference.ratio import RatioTest, ratio_test
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.threads import in_threads
from jaxdeg.solvers.climb import Settings


class Comparison(NamedTuple):
    """The table, the model behind each of its rows, and notes on how they were ranked."""

    table: pd.DataFrame
    models: dict[str, Model]
    notes: list[str]

    def choice(self) -> tuple[Model, str]:
        """The best model, and why."""
        ranked = self.table[np.isfinite(self.table["delta_aic"])]
        if ranked.empty:
            reasons = "; ".join(f"{label}: {note}" for label, note in self.table["note"].items())
            raise DataError(f"No model could be fitted. {reasons}")
        best = ranked.index[0]
        model = self.models[best]
        if len(ranked) == 1:
            return model, f"Chose {best}, the only preset that suits the data and converged."
        gap = ranked["delta_aic"].iloc[1]
        lead = "a moderate lead" if gap < 10 else "a clear lead"
        verdict = "so the two are about as good" if gap < 2.5 else lead
        return model, (
            f"Chose {best}: it has the lowest AIC of the {len(ranked)} presets that suit the data. "
            f"The next, {ranked.index[1]}, is {gap:.1f} higher, {verdict}."
        )

    def brief(self) -> pd.DataFrame:
        """The table for reading."""
        table = self.table[["loglik", "n_params", "aic", "bic", "delta_aic", "weight", "note"]]
        table = table.round({"loglik": 2, "aic": 2, "bic": 2, "delta_aic": 2, "weight": 3})
        return table if table["note"].any() else table.drop(columns="note")


def _observations(fit: Fit, conditional: bool = False) -> frozenset[tuple[int, bool]]:
    """The rows that the likelihood is of, and whether it is each one's probability or density."""
    used = fit.model.modelled(fit.arrays)
    if conditional:
        used = used & ~fit.data.begins_path()[fit.arrays.row]
    is_interval = capability(fit.model, TruePath).as_intervals(fit.arrays)
    return frozenset(zip(fit.arrays.row[used].tolist(), is_interval[used].tolist(), strict=True))


def _labelled(models: Sequence[Model]) -> dict[str, Model]:
    """By name, with as much more as tells them apart."""
    models = list(dict.fromkeys(models))
    is_mixed = len({getattr(model, "stress_on", None) for model in models}) > 1

    def names(model: Model) -> list[str]:
        plain, _, stress = presets.taken_apart(model)
        end = " with noise" * presets.has_noise(model)
        end += f" on {stress['stress_on']}" if stress and is_mixed else ""
        return [model.name + end, presets.label(plain) + end, presets.label(model)]

    each = [names(model) for model in models]
    counts = [Counter(column) for column in zip(*each, strict=True)]
    labelled: dict[str, Model] = {}
    for model, options in zip(models, each, strict=True):
        label = next((x for x, n in zip(options, counts, strict=True) if n[x] == 1), options[-1])
        labelled[f"{label} #{len(labelled) + 1}" if label in labelled else label] = model
    return labelled


def _ruled_out(data: Dataset, models: dict[str, Model]) -> list[str]:
    """Beside a model with noise, those that could only go on by skipping readings."""
    if not any(map(presets.has_noise, models.values())):
        return []
    return [label for label, model in models.items() if choice.cannot_explain(model, data)]


def _common_rows(data: Dataset, models: dict[str, Model]) -> tuple[Dataset, list[str]]:
    """Leave out, for all, the readings that some model skips and another would use."""
    kept = []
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
        "For a common footing, all models were fitted without the "
        f"{counted(len(data) - len(common), 'reading')} "
        "that the monotone ones skip. That favours the monotone ones, the more so the more are "
        "skipped."
    ]


@in_float64
def _first_readings(fit: Fit) -> tuple[float, int] | None:
    """Where they do not factor out, the rest is scored at the joint estimates."""
    if not fit.model.provides("first_log_likelihoods"):
        return capability(fit.model, Nesting).first_readings(fit.params, fit.arrays)
    if not capability(fit.model, Life).follows_units:
        return None
    return float(np.sum(call(fit.model, "first_log_likelihoods", fit.params, fit.arrays))), 0


def _scores(fits: dict[str, Fit]) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each fit's figures on the most usual set of observations, where it can be put on that."""
    footings = Counter(_observations(fit) for fit in fits.values() if fit.converged)
    conditional = {_observations(fit, True) for fit in fits.values()}
    usual = max(
        footings,
        key=lambda rows: (len(footings) > 1 and rows in conditional, footings[rows]),
        default=None,
    )
    rows, conditioned = {}, []
    for label, fit in fits.items():
        loglik, count, size, note = fit.loglik, fit.n_params, fit.n_observations, ""
        if not fit.converged:
            note = f"did not converge: {fit.status}"
        elif _observations(fit) != usual:
            first = _first_readings(fit)
            if first is not None and _observations(fit, True) == usual:
                loglik, count, size = loglik - first[0], count - first[1], len(usual)
                conditioned.append(label)
            elif usual and dict(_observations(fit)).keys() == dict(usual).keys():
                note = "a density of the readings cannot be ranked against their probability"
            else:
                note = (
                    "its likelihood is of other observations (it also models first readings, or "
                    "does not)"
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
        f"For a common footing, the figures of {listing(conditioned)} are given the first "
        "readings, whose own likelihood is taken out, with any parameters that are theirs alone."
    ]
    return rows, notes * bool(conditioned)


def comparison(
    data: Dataset, models: Sequence[str | Model] | None = None, clock: Any = None, **stress: Any
) -> tuple[Comparison, list[Warning]]:
    require_dataset(data)
    if models is None:
        chosen = choice.suitable(data, clock, **stress)
    else:
        listed = [models] if isinstance(models, str | Model) else models
        chosen = [
            presets.model(model, **({} if clock is None else {"clock": clock})) for model in listed
        ]
    if not chosen:
        raise DataError("Name at least one model to compare, or give no list to try all that suit.")
    labelled = _labelled(chosen)
    ruled_out = _ruled_out(data, labelled)
    tried = {label: model for label, model in labelled.items() if label not in ruled_out}
    data, notes = _common_rows(data, tried)
    notes += [
        f"Without noise, {listing(ruled_out)} cannot give readings that do not rise, so the "
        "likelihood of this data is 0 there."
    ] * bool(ruled_out)

    def attempt(model: Model) -> Any:
        try:
            return fit_quietly(data, model, Settings())
        except DataError as error:
            return error

    # Most of the time goes on compiling. The last presets take the longest, so they go first.
    found = in_threads(attempt, reversed(tried.values()), spare=1)
    outcomes = dict(zip(tried, reversed(found), strict=True))
    fitted = {label: x for label, x in outcomes.items() if not isinstance(x, DataError)}
    if not fitted:
        raise next(iter(outcomes.values()))
    rows, more = _scores({label: x[0] for label, x in fitted.items()})
    rows |= {
        label: {"converged": False, "note": str(x)}
        for label, x in outcomes.items()
        if label not in fitted
    }
    nothing = {"loglik": -np.inf, "aic": np.inf, "bic": np.inf, "converged": False, "note": ""}
    rows |= dict.fromkeys(ruled_out, nothing)
    table = (
        pd.DataFrame.from_dict(rows, orient="index")
        .rename_axis("model")
        .astype({"n_params": "Int64"})
    )
    ranked = table[table["note"] == ""]
    for name in ("aic", "bic"):
        table[f"delta_{name}"] = ranked[name] - ranked[name].min()
    table["weight"] = np.exp(-table["delta_aic"] / 2) / np.exp(-table["delta_aic"] / 2).sum()
    columns = [
        "loglik",
        "n_params",
        "aic",
        "bic",
        "delta_aic",
        "delta_bic",
        "weight",
        "converged",
        "note",
    ]
    table = table.sort_values("delta_aic", kind="stable")[columns]

    skips = dict.fromkeys(
        str(w) for _, alerts in fitted.values() for w in alerts if isinstance(w, DataWarning)
    )
    alerts: list[Warning] = [DataWarning(note) for note in (*skips, *notes, *more)]
    if len(ranked) < len(table):
        alerts.append(
            FitWarning(
                f"Not ranked: {listing(table.index[len(ranked) :], 20)}. The note column says why."
            )
        )
    return Comparison(table, labelled, [*notes, *more]), alerts


def compare(
    data: Dataset, models: Sequence[str | Model] | None = None, *, clock: Any = None
) -> pd.DataFrame:
    """Fit several models, by default the presets that suit the data, and rank them by AIC.

    Only likelihoods of the same observations are ranked. A model that cannot be ranked comes last,
    with the reason in the `note` column. `clock` replaces every model's clock.
    """
    result, alerts = comparison(data, models, clock)
    for alert in alerts:
        warnings.warn(alert, stacklevel=2)
    return result.table


@in_float64
def lr_test(
    null: Fit, full: Fit, *, method: str = "auto", replications: int = 999, seed: int = 0
) -> RatioTest:
    """Test the fit `null` against the fit of a larger model that contains it.

    "auto" takes "chi2" for restrictions inside the parameters' range, the 50:50 "mixture" for one
    variance on its boundary, and a parametric "bootstrap" for everything else.
    """
    if not (isinstance(null, Fit) and isinstance(full, Fit)):
        raise DataError("lr_test takes two results of jaxdeg.fit, the smaller model first.")
    columns = [(null.data.value, full.data.value), (null.data.time, full.data.time)]
    if not all(np.array_equal(*pair) for pair in columns) or _observations(null) != _observations(
        full
    ):
        raise DataError(
            f"The likelihoods of {null.model.name} and {full.model.name} are not of the same "
            "observations. Fit both to one data set, with models that treat first readings alike. "
            "A monotone model that skips readings cannot be tested against one with noise; such "
            "readings already rule it out."
        )
    estimates = [fit._estimate("A likelihood-ratio test") for fit in (null, full)]
    return ratio_test(estimates[0], estimates[1], len(null.data), method, replications, seed)
