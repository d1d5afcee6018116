"""A result to work from, saved or fitted now, and other units' readings to go with it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jaxdeg
from jaxdeg.cli.fit import fit_or_choose
from jaxdeg.cli.options import Life, Setup, Table, choose, is_saved
from jaxdeg.cli.output import complain, warn


class Source(NamedTuple):
    """With a `review`, unless the result is a posterior. `new` has the other units, if any."""

    result: Any
    threshold: Any
    review: Any
    new: Any


def _like_fitted(table: Table, file: Path, result: Any, setup: Setup) -> Any:
    """New readings. The fitted file's headers settle what this one leaves in doubt."""
    scheme = getattr(result.model, "scheme", None)
    stress = scheme.columns if scheme else setup.laws()
    if table.failed == "last":  # which is true of the units that were fitted, and not of these
        table = replace(table, failed=None)
    if (index := result.data.index) is not None:
        sensors = [x for x in (*index.sensors, *index.adjust_for) if x not in (stress or ())]
        table = replace(table, value=table.value or (None if table.signal else sensors))
    try:
        return table.reading(file, stress, names=tuple(result.data.names.items()))[0]
    except jaxdeg.DataError as error:
        if table.failed is None or repr(table.failed) not in str(error) or "Unit " in str(error):
            raise
    table = replace(table, failed=None)  # units that all still run need no such column
    return table.reading(file, stress, names=tuple(result.data.names.items()))[0]


def opened(
    source: Path,
    readings: Path | None,
    model: str | None,
    clock: str | None,
    life: Life,
    table: Table,
    setup: Setup,
) -> Source | None:
    """None, once it has said so, for a result that did not converge."""
    missing = jaxdeg.DataError(
        "Give the level that means failure, with --threshold; or say which units failed, with "
        "--failed."
    )
    if life.limit() is None and table.failed is None and not is_saved(source):
        raise missing
    from jaxdeg.choice.review import Review

    compared = None
    if is_saved(source):
        result = jaxdeg.load(
            source, model=None if model is None else choose(model, clock, **setup.options())
        )
        for alert in result.data.alerts:
            warn(alert)
    else:
        fitted = table.read(source, setup.laws(), life)
        chosen = fit_or_choose(fitted, model, clock, life, setup)
        result, compared = chosen.fit, chosen.compared
        for reason in chosen.reasons():
            complain(reason)
    if not result.converged:
        complain(
            f"Error: {result.model.name} did not converge, so it predicts "
            f"nothing.\n{result.summary()}"
        )
        return None
    if (limit := result._threshold(life.limit())) is None:
        raise missing
    new = None if readings is None else result._new(_like_fitted(table, readings, result, setup))
    is_fit = isinstance(result, jaxdeg.Fit)
    review = Review(result, limit, life.options(), compared) if is_fit else None
    return Source(result, limit, review, new)
