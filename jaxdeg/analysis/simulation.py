"""`jaxdeg.simulate`: a `Dataset` drawn from a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import adapted, prepared, require_dataset
from jaxdeg.core.declaration import declaration
from jaxdeg.data.alerts import issue, issuing
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.design import with_stress
from jaxdeg.data.errors import DataError, DataWarning, call_with
from jaxdeg.data.gauge import with_gauge
from jaxdeg.data.wording import argument
from jaxdeg.failure.records import as_table
from jaxdeg.families import presets
from jaxdeg.gauge.marks import recorded
from jaxdeg.numerics.precision import in_float64, to_numpy
from jaxdeg.solvers.batch import resample, root_key
from jaxdeg.stress.model import Stressed


@issuing
@in_float64
def simulate(
    model: str | Model,
    params: Mapping[str, Any],
    like: Dataset | None = None,
    *,
    units: int | None = None,
    times: ArrayLike | None = None,
    usage: Any = None,
    start: PerSignal | None = None,
    signals: Sequence[str] | None = None,
    specimens: int | None = None,
    stress: Mapping[str, Any] | None = None,
    seed: int = 0,
    resolution: PerSignal | None = None,
    lower_limit: float | None = None,
    upper_limit: float | None = None,
) -> Dataset:
    """Draw readings on the design of the data set `like`, or on one described by the keywords.

    Args:
        model: A name or a model object.
        params: The true values, as in `fit.params`.
        like: Copy this data set's units, schedules, usage and gaps.
        units: The number of units; in a destructive test, of rigs.
        times: The inspection times: one list for all units, or a row each. A reading at time 0 is
            added if there is none.
        usage: A rate, a rate per unit (as a column), or the cumulative usage at `times`; for
            several usage scales, a dict of these.
        start: The level at time 0, for models that do not draw it. The default is 0.
        signals: Names for the signals.
        specimens: In a destructive test, the specimens per rig and time. The default is 1.
        stress: For each stress, its levels, which share the units out in equal groups; or for
            step stress, a row for each group with the stress up to each inspection.
        seed: The same seed gives the same data.
        resolution: Round the readings to multiples of this.
        lower_limit: Censor the readings below this level.
        upper_limit: Censor those above this one.
    """
    model = presets.model(model)
    options = {"usage": usage, "start": start, "signals": signals, "specimens": specimens}
    options = {name: given for name, given in options.items() if given is not None}
    if like is None:
        if isinstance(model, Stressed) and stress is None:
            example = {name: ["..."] for name in model.scheme.columns}
            raise DataError(
                f"Give the levels to test at: {argument('stress', example)}, or --levels on the "
                "command line."
            )
        if units is None or times is None:
            raise DataError("Give the design: units= and times=, or a data set to copy as like=.")
        like = call_with(model.design, model.name, params, units, times, **options)
        like = like if stress is None else with_stress(like, stress)
    elif options or stress or units is not None or times is not None:
        raise DataError("Give either like= or a design (units, times and so on), not both.")
    require_dataset(like)
    like = replace(like, is_untreated=False, renewals={})
    like = with_gauge(like, resolution, lower_limit, upper_limit)
    model = adapted(model, like)
    like = presets.as_taken(model, like)
    arrays, notes = prepared(model, like)
    truth = declaration(model, arrays).check(params)
    issue(*map(DataWarning, [*notes, *model.simulation_notes(truth)]))
    drawn = to_numpy(resample(model, truth, arrays, root_key(seed), 0))
    if not np.isfinite(drawn.value[drawn.mask]).all():
        raise DataError(f"{model.name} overflows at these parameters and times; use smaller ones.")
    note = f"The data is simulated from {model.name}, with seed {seed}."
    if model.provides("with_outcomes"):
        return replace(as_table(like, drawn), notes=(note,), alerts=(), index=None)
    like, values = replace(like, failures=None, index=None), np.full(len(like), np.nan)
    values[arrays.row[arrays.mask]] = drawn.value[arrays.mask]
    data = recorded(replace(like, value=values, notes=(note,), alerts=()), drawn)
    return data.thinned(np.flatnonzero(~np.isnan(values)))
