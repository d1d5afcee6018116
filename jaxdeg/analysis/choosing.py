"""The automatic choice of a model, as the commands make it."""

import shlex
import warnings
from dataclasses import replace
from typing import Any, NamedTuple, cast

from jaxdeg.analysis import observed
from jaxdeg.analysis.comparison import Comparison, comparison
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.fitting import fit_quietly
from jaxdeg.core.model import Model
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, DataWarning, FitWarning, listing
from jaxdeg.families import choice, presets
from jaxdeg.families.flags import flags_of
from jaxdeg.solvers.climb import Settings
from jaxdeg.stress.figures import require_stress
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.service import course_in_service

_MOST_HEARD = 3  # of the best models, whose lives are set beside the crossings


class Chosen(NamedTuple):
    """The fit, its warnings, and for an automatic choice the comparison and the flags."""

    fit: Fit
    alerts: list[Warning]
    compared: Comparison | None = None
    flags: str = ""

    def warn(self) -> None:
        for alert in self.alerts:
            warnings.warn(alert, stacklevel=2)

    def reasons(self) -> list[str]:
        if self.compared is None:
            return []
        return [self.compared.choice()[1], f"To fit it again, add: {self.flags}"]


def _borne_out(
    compared: Comparison, threshold: Any, options: dict[str, Any]
) -> tuple[Comparison, list[Warning]]:
    """Pass over the best models if the test contradicts their lives, and not that of the next."""
    best = compared.table["delta_aic"].dropna().index[:_MOST_HEARD]
    for count, label in enumerate(x for x in best if x in compared.fits):
        try:
            if observed.disagreement(compared.fits[label], threshold, options):
                continue
        except DataError:  # which the command meets again, and reports
            break
        note = (
            f"By AIC, {listing(best[:count])} fits the readings better than {label}, but its life "
            "disagrees with the crossings in the test, so it was passed over. No preset describes "
            "this data fully; take care far from the tested conditions."
        )
        why = "its life disagrees with the crossings"
        return compared.without(best[:count], why), [FitWarning(note)] * bool(count)
    return compared, []


def require_conditions(model: Model, data: Dataset, options: dict[str, Any]) -> None:
    """Refuse, before any fit, options of life that the model could not take."""
    if (at := options.get("at")) is not None:
        require_stress(model, "at")
        course_in_service(cast(Stressed, model).meet(data)[0].scheme, at, data)
    if options.get("relative") and not presets.is_path(model):
        raise DataError(
            f"{model.name} does not take relative here, as it has no fitted level at time 0. Give "
            "the threshold as a level, or use a path such as path.linear."
        )


def choose(
    data: Dataset, clock: Any, method: str, life: tuple[Any, dict[str, Any]], **options: Any
) -> Chosen:
    """Fit the best preset that suits the data, which is taken as rounded if it clearly is.

    `life` is the threshold, if there is one, and the other options of life.
    """
    alerts: list[Warning] = []
    settings, flags = Settings(method), []
    if width := choice.rounding(data):
        note = (
            f"The readings all lie on a grid of {width:g}, and often stand still, so they were "
            "taken as rounded to that."
        )
        notes = tuple(x for x in data.notes if x not in gauge.grid_notes(data))
        data = replace(gauge.with_resolution(data, width), notes=(*notes, note))
        alerts, flags = [DataWarning(note)], ["--resolution", f"{width:g}"]
    require_conditions(choice.suitable(data, clock, **options)[0], data, {"at": life[1].get("at")})
    compared = comparison(data, None, clock, **options)[0]
    if life[0] is not None and not data.alerts:  # else the suspects may be to blame
        compared, doubts = _borne_out(compared, *life)
        alerts += doubts
    model = compared.choice()[0]
    fit, more = fit_quietly(data, model, settings, falls_back=method == "auto")
    return Chosen(fit, [*alerts, *more], compared, shlex.join([*flags_of(model), *flags]))
