"""The automatic choice of a model, as the commands make it."""

import shlex
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from jaxdeg.analysis.comparison import Comparison, comparison
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.fitting import fit_quietly
from jaxdeg.data import gauge
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataWarning
from jaxdeg.families import choice
from jaxdeg.families.flags import flags_of
from jaxdeg.solvers.climb import Settings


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


def choose(data: Dataset, clock: Any, method: str, **options: Any) -> Chosen:
    """Fit the best preset that suits the data, which is taken as rounded if it clearly is."""
    settings, alerts, flags = Settings(method), [], []
    if width := choice.rounding(data):
        note = (
            f"The readings all lie on a grid of {width:g}, and often stand still, so they were "
            "taken as rounded to that."
        )
        notes = tuple(x for x in data.notes if x not in gauge.grid_notes(data))
        data = replace(gauge.with_resolution(data, width), notes=(*notes, note))
        alerts, flags = [DataWarning(note)], ["--resolution", f"{width:g}"]
    compared = comparison(data, None, clock, **options)[0]
    model = compared.choice()[0]
    fit, more = fit_quietly(data, model, settings, falls_back=method == "auto")
    return Chosen(fit, [*alerts, *more], compared, shlex.join([*flags_of(model), *flags]))
