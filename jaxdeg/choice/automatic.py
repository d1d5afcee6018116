"""`jaxdeg.fit`, and the run of the automatic choice."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

from jaxdeg.analysis import screen
from jaxdeg.analysis.estimation import fit_quietly, require_measurements, with_remarks
from jaxdeg.analysis.extrapolation import require_approach
from jaxdeg.analysis.findings import Findings
from jaxdeg.analysis.fit import Fit
from jaxdeg.choice import candidates, causes, selection
from jaxdeg.choice.comparison import Comparison, Tell, comparison
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import require_dataset
from jaxdeg.data import gauge
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.endings import WEAR
from jaxdeg.data.errors import DataError, DataWarning, FitWarning
from jaxdeg.data.health import health_index
from jaxdeg.data.quality.treatment import treated
from jaxdeg.data.wording import argument, command
from jaxdeg.failure.checks import require_failures
from jaxdeg.failure.model import KINDS
from jaxdeg.families import presets
from jaxdeg.families.specs import flags_of
from jaxdeg.solvers.ascent import Settings
from jaxdeg.stress.figures import require_stress
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.service import profile_in_service

_NEXT_CURVES = 2


class Chosen(NamedTuple):
    """The fit, its warnings, and for an automatic choice the comparison and the flags."""

    fit: Fit
    alerts: list[Warning]
    compared: Comparison | None = None
    flags: str = ""
    before: str = ""  # why the model of the readings was chosen, where failures were added to it

    def warn(self) -> None:
        issue(*self.alerts)

    def reasons(self) -> list[str]:
        if self.compared is None:
            return []
        return [
            f"{self.before} {self.compared.choice()[1]}".strip(),
            f"To fit it again, add: {self.flags}",
        ]


def require_conditions(model: Model, data: Dataset, options: dict[str, Any]) -> None:
    """Refuse, before any fit, options of life that the model could not take."""
    if (at := options.get("at")) is not None and not model.conditions:
        require_stress(model, "at")
        profile_in_service(cast(Stressed, model).meet(data)[0].scheme, at, data)
    if options.get("relative") and not presets.is_path(model):
        raise DataError(
            f"{model.name} does not take relative here, as it has no fitted level at time 0. Give "
            "the threshold as a level, or use a path such as path.linear."
        )


def as_one_signal(data: Dataset, adjust_for: Any = ()) -> Dataset:
    """The health index, if there are several sensors."""
    if len(data.signals) == 1:
        return data
    found = health_index(data, adjust_for=adjust_for).apply(data)
    within = ~found.begins_path()[1:]
    for name, x in found.conditions.items():
        if (x[1:] != x[:-1])[within].mean() > 0.2:
            issue(
                DataWarning(
                    f"{name} changes from reading to reading, and is taken as a stress that "
                    "speeds wear. If it only moves the sensors, give "
                    f"{argument('adjust_for', name)}."
                )
            )
    return found


def ready_for_life(data: Dataset, models_failures: bool, adjust_for: Any = ()) -> Dataset:
    """Without plain mistakes; and as one signal, if its failures are to be modelled."""
    data = treated(data)
    if data.failures and models_failures:
        return as_one_signal(data, adjust_for)
    if adjust_for:
        raise DataError(
            f"{argument('adjust_for')} is for a health index, which needs {argument('failed')}."
        )
    return data


def _as_asked(
    compared: Comparison,
    label: str,
    data: Dataset,
    settings: Settings,
    falls_back: bool,
    near: Any = None,
) -> tuple[Fit, list[Warning]]:
    """A candidate had the usual settings, one search, and only the readings that were compared."""
    fit = compared.fits[label]
    has_others = fit.converged and fit.model.other_starts(fit.params)
    if len(fit.data) < len(data) or settings != Settings() or has_others:
        return fit_quietly(
            data, compared.models[label], settings, falls_back=falls_back, of_readings=near
        )
    return with_remarks(fit), compared.alerts[label]


def with_best_failure(
    first: Chosen,
    data: Dataset,
    kind: str | None,
    settings: Settings,
    falls_back: bool,
    tell: Tell = len,
) -> Chosen:
    """Add to a model of the readings the way of failing that has the lowest AIC."""
    base, models = first.fit.model, []
    kinds = [kind] if kind else causes.plausible(data, presets.is_path(base))
    for each in kinds:
        try:
            models.append(presets.model(base, failure=each))
        except DataError:
            if not models and each == kinds[-1]:
                raise
    is_sound = first.fit.converged and not first.fit.at_boundary
    near = first.fit.params if is_sound and presets.is_path(base) else None
    few = screen.thinned(data)[0] if len(models) > 1 else data
    compared = comparison(few, models, tell=tell, how={"of_readings": near})[0]
    if (compared.table["note"] != "").all() and len(models) > 1:
        each = "; ".join(f"{label}: {why}" for label, why in compared.table["note"].items())
        raise DataError(
            f"No way of failing could be fitted, so none can be chosen. {each.rstrip('.')}. Try "
            f"another model of the readings, or name one way with {argument('failure')}."
        )
    label = compared.table.index[0]
    kind = presets.failure_of(compared.models[label])
    why = "as the table says" if causes.named(data) else "which suits the failures best"
    compared = compared._replace(selected=(label, f"Took {argument('failure', kind)}, {why}."))
    fit, alerts = _as_asked(compared, label, data, settings, falls_back, near)
    return Chosen(
        fit,
        list({str(x): x for x in (*first.alerts, *alerts)}.values()),
        compared,
        f"{first.flags or command(flags_of(base))} --failure {kind}",
        "".join(first.reasons()[:1]),
    )


def fit_for_life(
    data: Dataset, model: Model, method: str, life: tuple[Any, dict[str, Any]]
) -> Chosen:
    """A named model. If only the data's failures can give it a life, the best way is added."""
    require_conditions(model, data, life[1])
    settings, falls_back = Settings(method), method == "auto"
    if data.failures and life[0] is None and not presets.failure_of(model):
        bare = replace(data, failures=None)
        first = Chosen(*fit_quietly(bare, model, Settings(), is_candidate=True, is_sketch=True))
        return with_best_failure(first, data, None, settings, falls_back)
    return Chosen(*fit_quietly(data, model, settings, falls_back=falls_back))


def choose(
    data: Dataset,
    clock: Any,
    settings: Settings,
    life: tuple[Any, dict[str, Any]],
    falls_back: bool = True,
    tell: Tell = len,
    **options: Any,
) -> Chosen:
    """Fit the best preset that the test bears out, with the data's failures if it has any.

    `life` is the threshold, if there is one, and the other options of life.
    """
    kind, data = options.pop("failure", None), treated(data)
    if isinstance(life[0], str):  # with its unit of measure
        life = data.per_signal("threshold", life[0]).item(), life[1]
    has_failed = data.failures is not None and data.endings().cause.any()
    if not kind and (data.failures is None or (life[0] is not None and not has_failed)):
        return _of_readings(data, clock, settings, life, falls_back, tell, **options)
    kinds = KINDS[kind or causes.named(data) or "wear"]
    require_failures(kind or causes.named(data) or "wear", kinds, data)
    data = as_one_signal(data)
    first = _of_readings(data, clock, Settings(), life, True, tell, kinds, **options)
    data, tried = replace(first.fit.data, failures=data.failures), list[Chosen | DataError]()
    for curve in _curves(first):
        try:
            tried.append(found := with_best_failure(curve, data, kind, settings, falls_back, tell))
        except DataError as error:
            tried.append(error)
        else:
            if found.fit.converged:
                return found._replace(fit=replace(found.fit, is_chosen=True))
    if isinstance(tried[0], DataError):
        raise tried[0]
    return tried[0]


def _curves(first: Chosen) -> Iterator[Chosen]:
    """The choice; and for when no way of failing converges on it, the next best."""
    yield first
    assert first.compared and first.compared.selected
    compared, best = first.compared, first.compared.selected[0]
    for label in compared.table["score"].dropna().index.drop(best)[:_NEXT_CURVES]:
        why = f"Chose {label}: no way of failing converged on {best}."
        fit, flags = compared.fits[label], command(flags_of(compared.models[label]))
        flags += "".join(first.flags.partition(" --resolution ")[1:])
        yield Chosen(fit, compared.alerts[label], compared._replace(selected=(label, why)), flags)


def _of_readings(
    data: Dataset,
    clock: Any,
    settings: Settings,
    life: tuple[Any, dict[str, Any]],
    falls_back: bool,
    tell: Tell,
    causes_to_come: tuple[int, ...] = (),
    **options: Any,
) -> Chosen:
    """Data is taken as rounded if it clearly is."""
    require_measurements(data)
    require_approach(data, *life)
    alerts: list[Warning] = []
    flags = []
    if width := candidates.rounding(data):
        note = (
            f"The readings all lie on a grid of {width:g}, and often stand still, so they were "
            "taken as rounded to that."
        )
        notes = tuple(x for x in data.notes if x not in gauge.grid_notes(data))
        data = replace(gauge.with_resolution(data, width), notes=(*notes, note))
        alerts, flags = [DataWarning(note)], ["--resolution", f"{width:g}"]
    data = candidates.without_plateaus(data)
    first, second = candidates.suitable(
        data, clock, relative=bool(life[1].get("relative")), **options
    )
    first = candidates.wearing(first, data) if WEAR in causes_to_come else first
    require_conditions(first[0], data, life[1])
    whole = data
    if any(map(presets.is_path, first)):
        data, said = screen.thinned(data)
        whole = replace(whole, notes=(*whole.notes, *said))
    data, whole = replace(data, failures=None), replace(whole, failures=None)
    compare = functools.partial(
        comparison, data, is_automatic=True, tell=tell, how={"is_sketch": bool(causes_to_come)}
    )
    try:
        compared, is_borne_out = selection.chosen(compare(first)[0], *life)
    except DataError:  # none could be fitted
        if not second:
            raise
        compared = selection.chosen(compare(first + second)[0], *life).compared
    else:
        if second and not is_borne_out:
            both = compare([compared.choice()[0], *second], earlier=compared)[0]
            note = (
                f"{compared.table.index[0]} was the best of a first round, but misses the "
                "crossings, so it is compared here with curves of another shape."
            )
            compared = selection.chosen(both._replace(notes=[note, *both.notes]), *life).compared
    assert compared.selected is not None
    label = compared.selected[0]
    model = compared.models[label]
    if causes_to_come:  # the fit only serves as a start for one with failures
        fit, more = replace(compared.fits[label], data=whole), compared.alerts[label]
    else:
        fit, more = _as_asked(compared, label, whole, settings, falls_back)
    fit = replace(fit, is_chosen=True)
    return Chosen(fit, [*alerts, *more], compared, command([*flags_of(model), *flags]))


@issuing
def fit(
    data: Dataset,
    model: str | Model,
    *,
    method: str = "auto",
    init: Mapping[str, Any] | None = None,
    max_steps: int | None = None,
    accelerate: bool = True,
    polish: bool = True,
    trace: bool = False,
    threshold: PerSignal | None = None,
) -> Fit:
    """Fit a model by maximum likelihood. The options are those of `maximize`.

    "auto" is Newton's method, falling back on EM and then L-BFGS. A fit that fails is returned
    with `converged` false, and warns.

    The `model` "auto" is the preset that forecasts the test best. Give it the `threshold`, so that
    it can set each life beside the crossings.
    """
    settings = Settings(method, max_steps, accelerate, polish, trace)
    if isinstance(model, str) and model == "auto":
        require_dataset(data)
        if init is not None:
            raise DataError("init goes with a named model; leave it out.")
        if threshold is not None:
            data.per_signal("threshold", threshold)
        chosen = choose(data, None, settings, (threshold, {}), method == "auto")
        result = replace(chosen.fit, notes=(chosen.reasons()[0], *chosen.fit.notes))
        alerts = [
            *chosen.alerts,
            *map(FitWarning, Findings(result, result._threshold(threshold), {}).contradiction),
        ]
    elif threshold is not None:
        raise DataError('threshold goes with the model "auto". Give it to lifetime() or review().')
    else:
        result, alerts = fit_quietly(data, presets.model(model), settings, init, method == "auto")
    misfit = Findings(result, None, {}).misfit if result.converged else []
    issue(*map(FitWarning, misfit), *alerts)
    return replace(result, notes=(*misfit, *result.notes))
