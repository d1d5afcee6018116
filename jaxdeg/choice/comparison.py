"""Model choice: `jaxdeg.compare` and `jaxdeg.lr_test`."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.analysis.estimation import fit_quietly
from jaxdeg.analysis.fit import Fit
from jaxdeg.choice.candidates import suitable
from jaxdeg.choice.ranking import common_rows, observations, scores
from jaxdeg.choice.traits import Traits
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import require_dataset
from jaxdeg.data import display
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, DataWarning, FitWarning, listing
from jaxdeg.data.quality.treatment import treated
from jaxdeg.families import presets
from jaxdeg.inference.ratio import RatioTest, ratio_test
from jaxdeg.numerics.precision import in_float64
from jaxdeg.numerics.progress import progress_bar
from jaxdeg.numerics.threads import in_threads
from jaxdeg.solvers.ascent import Settings
from jaxdeg.stress.model import Stressed

Tell = Callable[[str], Any]  # of each model, as it is tried
PLAUSIBLE = 10.0  # a model this near the lowest AIC is not ruled out
_MOST_STRAYS = 1e-3  # of the units, beyond which they drive B1


def nothing_fits(data: Dataset, tried: dict[str, Model], reasons: dict[str, str]) -> DataError:
    """Why each failed, less any advice to use another that did; and what is left to try."""
    names, by_reason = {each.name for each in tried.values()}, defaultdict(list)
    for label, reason in reasons.items():
        first, *rest = re.split(r"(?<=[.;]) ", reason or "cannot give these readings")
        kept = [x for x in rest if not any(name in x for name in names)]
        by_reason[" ".join([first, *kept]).rstrip(".;")].append(label)
    is_followed = len(data.signals) == 1 and Traits(data, None, False, False).is_followed
    ideas = {
        "--leave-out suspects": bool(data.alerts),
        "--clock linear": "linear" not in map(presets.clock_of, tried.values()),
        "--noise": is_followed and not any(map(presets.has_noise, tried.values())),
        "--model path.saturating, if wear levels off": is_followed
        and "path.saturating" not in names,
        "--model path.linear": len(data.signals) == 1 and "path.linear" not in names,
        "--stress none": any(isinstance(each, Stressed) for each in tried.values()),
        "one signal at a time, with --value": len(data.signals) > 1,
        "more units or readings": True,
    }
    said = "; ".join(f"{listing(labels, 20)}: {reason}" for reason, labels in by_reason.items())
    advice = "; ".join(idea for idea, applies in ideas.items() if applies)
    return DataError(f"No model could be fitted. {said}. Try: {advice}.")


class Comparison(NamedTuple):
    """The table, the model behind each of its rows, notes on how they were ranked, and the fits
    with their warnings."""

    table: pd.DataFrame
    models: dict[str, Model]
    notes: list[str]
    fits: dict[str, Fit]
    alerts: dict[str, list[Warning]]
    selected: tuple[str, str] | None = None  # the label that was chosen, and why

    def choice(self) -> tuple[Model, str]:
        """The best model, and why."""
        ranked = self.table[np.isfinite(self.table["delta_aic"])]
        if ranked.empty:
            data = next(iter(self.fits.values())).data
            raise nothing_fits(data, self.models, self.table["note"].to_dict())
        if self.selected is not None:
            return self.models[self.selected[0]], self.selected[1]
        best = ranked.index[0]
        model = self.models[best]
        if len(ranked) == 1:
            return model, f"Chose {best}, the only one of these that could be ranked."
        gap = ranked["delta_aic"].iloc[1]
        lead = "a moderate lead" if gap < 10 else "a clear lead"
        margin = "so the two are about as good" if gap < 2.5 else lead
        return model, (
            f"Chose {best}: it has the lowest AIC of the {len(ranked)} presets that suit the data. "
            f"The next, {ranked.index[1]}, is {gap:.1f} higher, {margin}."
        )

    def brief(self) -> pd.DataFrame:
        """The table for reading."""
        digits = dict.fromkeys(["loglik", "n_params", "aic", "bic", "delta_aic"], 2)
        digits |= {"score": 2} if "score" in self.table else {"weight": 3}
        table = self.table[[*digits, "note"]].round(digits)
        if "B10" in self.table:
            table.insert(6, "B10", self.table["B10"].map(display.rounded))
        return table if table["note"].any() else table.drop(columns="note")


def _labelled(models: Sequence[Model]) -> dict[str, Model]:
    """By name, with as much more as tells them apart."""
    models = list(dict.fromkeys(models))
    is_mixed = len({x.stress_on if isinstance(x, Stressed) else None for x in models}) > 1

    def names(model: Model) -> list[str]:
        plain, _, stress = presets.taken_apart(model)
        end = " with noise" if presets.has_noise(model) else ""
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
    return [label for label, model in models.items() if presets.cannot_explain(model, data)]


def _fitted(
    data: Dataset, models: dict[str, Model], falls_back: bool, tell: Tell, **how: Any
) -> dict[str, Any]:
    """Each model's fit and warnings, or the error that refused it."""

    def attempt(label: str) -> Any:
        tell(label)
        try:
            return fit_quietly(data, models[label], Settings(), None, falls_back, True, **how)
        except DataError as error:
            return error
        finally:
            advance(1)

    # Most of the time goes on compiling. The last presets take the longest, so they go first.
    with progress_bar("Models", len(models), None) as advance:
        found = in_threads(attempt, reversed(models), spare=1)
    return dict(zip(models, reversed(found), strict=True))


def _fits(outcomes: dict[str, Any]) -> dict[str, Fit]:
    return {label: x[0] for label, x in outcomes.items() if not isinstance(x, DataError)}


def _strays(fit: Fit) -> bool:
    return fit.converged and presets.stray_share(fit.model, fit.params) > _MOST_STRAYS


def _is_degenerate(fit: Fit) -> bool:
    """Whether three or more of a curve's parameters vary between units as one."""
    if not (fit.converged and presets.is_path(fit.model) and len(fit.params.get("cov", ())) > 2):
        return False
    cov = fit.params["cov"]
    return bool((cov**2 > (1 - 1e-6) * np.outer(np.diag(cov), np.diag(cov))).all())


def _second_thoughts(outcomes: dict[str, Any]) -> dict[str, Model]:
    """Of the presets near the best: those that another method may finish, and a lognormal twin for
    each whose normal γ is often negative."""
    fits = _fits(outcomes)
    rows, found = scores(fits)[0], {}
    best = min((row["aic"] for row in rows.values() if not row["note"]), default=-np.inf)
    for label, fit in fits.items():
        if rows[label]["aic"] < best + PLAUSIBLE and fit.status in ("max steps", "stalled"):
            found[label] = fit.model
        elif rows[label]["aic"] < best + PLAUSIBLE and _strays(fit):
            twin = presets.model(fit.model, random_effect="lognormal")
            found[label.replace(fit.model.name, twin.name)] = twin
    return found


def _table(rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
    figures = ["loglik", "n_params", "aic", "bic"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"))
    table = table.reindex(columns=[*figures, "converged", "note"]).astype({"n_params": "Int64"})
    ranked = table[table["note"] == ""]
    for at, name in enumerate(("aic", "bic"), len(figures)):
        table.insert(at, f"delta_{name}", ranked[name] - ranked[name].min())
    support = np.exp(-table["delta_aic"] / 2)
    table.insert(len(figures) + 2, "weight", support / support.sum())
    return table.sort_values("delta_aic", kind="stable")


def comparison(
    data: Dataset,
    models: Sequence[str | Model] | None = None,
    clock: Any = None,
    *,
    is_automatic: bool = False,
    tell: Tell = len,
    earlier: Comparison | None = None,
    how: Mapping[str, Any] | None = None,
    **stress: Any,
) -> tuple[Comparison, list[Warning]]:
    """With no `models`, or if they come from the automatic choice, some get a second chance.

    Fits of the same readings are taken over from `earlier`. `how` goes to `fit_quietly`.
    """
    require_dataset(data)
    data, is_automatic = treated(data), is_automatic or models is None
    if models is None:
        chosen = suitable(data, clock, **stress)[0]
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
    data, notes = common_rows(data, tried)
    notes += (
        [
            f"Without noise, {listing(ruled_out)} cannot give readings that do not rise, so the "
            "likelihood of this data is 0 there."
        ]
        if ruled_out
        else []
    )
    done = {
        earlier.models[label]: (fit, earlier.alerts[label])
        for label, fit in (earlier.fits.items() if earlier else ())
        if earlier and len(fit.data) == len(data)
    }
    rest = {label: model for label, model in tried.items() if model not in done}
    new = _fitted(data, rest, not is_automatic, tell, **how or {})
    outcomes = {label: done.get(model) or new[label] for label, model in tried.items()}
    if is_automatic:
        more = _second_thoughts(outcomes)
        labelled, outcomes = (
            labelled | more,
            outcomes | _fitted(data, more, True, tell, **how or {}),
        )
    if not (fits := _fits(outcomes)):
        if is_automatic:
            raise nothing_fits(data, labelled, {k: str(x) for k, x in outcomes.items()})
        raise next(x for x in outcomes.values() if isinstance(x, DataError))
    rows, conditioning = scores(fits)
    for label in (label for label, fit in fits.items() if is_automatic and _strays(fit)):
        share = presets.stray_share(fits[label].model, fits[label].params)
        rows[label]["note"] = f"its normal gamma is negative for {100 * share:.2g}% of units"
    has_others = is_automatic and len(fits) > 1
    for label in (x for x, fit in fits.items() if has_others and _is_degenerate(fit)):
        rows[label]["note"] = "its random parameters all have correlations of ±1"
    refused = {label: x for label, x in outcomes.items() if label not in fits}
    rows |= {label: {"converged": False, "note": str(x)} for label, x in refused.items()}
    nothing = {"loglik": -np.inf, "aic": np.inf, "bic": np.inf, "converged": False, "note": ""}
    table = _table(rows | dict.fromkeys(ruled_out, nothing))

    skips = (w for label in fits for w in outcomes[label][1] if isinstance(w, DataWarning))
    said = dict.fromkeys([*map(str, skips), *notes, *conditioning])
    alerts: list[Warning] = [DataWarning(note) for note in said]
    if len(unranked := table.index[table["note"] != ""]):
        alerts.append(FitWarning(f"Not ranked: {listing(unranked, 20)}. The note column says why."))
    return Comparison(
        table, labelled, [*notes, *conditioning], fits, {x: outcomes[x][1] for x in fits}
    ), alerts


@issuing
def compare(
    data: Dataset, models: Sequence[str | Model] | None = None, *, clock: Any = None
) -> pd.DataFrame:
    """Fit several models, by default the presets that suit the data, and rank them by AIC.

    Only likelihoods of the same observations are ranked. A model that cannot be ranked comes last,
    with the reason in the `note` column. `clock` replaces every model's clock.
    """
    result, alerts = comparison(data, models, clock)
    issue(*alerts)
    return result.table


@issuing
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
    if not all(np.array_equal(*pair) for pair in columns) or observations(null) != observations(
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
