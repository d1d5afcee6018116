"""A model at given values, with a made-up test that stands where a fit has its data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdeg.analysis.result import Result
from jaxdeg.contract.preparing import prepared
from jaxdeg.core.declaration import declaration
from jaxdeg.data.design import with_stress
from jaxdeg.data.errors import DataError, call_with, listing
from jaxdeg.data.wording import argument
from jaxdeg.families import presets
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.service import is_constant


def _whole(params: Mapping[str, Any]) -> dict[str, Any]:
    """A Wiener model's levels may be left out, to start from 0."""
    if "mu_b" not in params or "mu_a" in params:
        return dict(params)
    size = np.size(params["mu_b"])
    cov = np.atleast_2d(params.get("cov", np.zeros((size, size))))
    return {**params, "mu_a": np.zeros(size), "cov": np.pad(cov, (max(2 * size - len(cov), 0), 0))}


def at_values(
    model: Any, params: Mapping[str, Any] | None, threshold: Any, options: Mapping[str, Any]
) -> Result:
    model = presets.model(model)
    if params is None:
        raise DataError("Give the parameters' values as params, or a fit in place of the model.")
    usages, params = [x for x in model.scales if x != "time"], _whole(params)
    if usages and not options.keys() & {"usage_rate", "usage"}:
        raise DataError(
            f"{model.name} wears with {listing(usages)}. Give {argument('usage_rate')} too."
        )
    more: dict[str, Any] = {"usage": dict.fromkeys(usages, 1.0)} if usages else {}
    if isinstance(threshold, Mapping) and len(threshold) > 1:
        more["signals"] = list(threshold)
    design = model.design
    data = call_with(design, model.name, params, 3, [1.0, 2.0, 3.0], **more)
    goal = params.get("threshold_mean") if threshold is None else threshold
    if goal is not None and not presets.is_path(model) and not data.blocks:
        start = data.value[data.begins_path()][: len(data.signals)][data.signal]
        way = np.where(data.per_signal("threshold", goal)[data.signal] < start, -1, 1)
        data = replace(data, value=start + way * (data.value - start))
    if isinstance(model, Stressed):
        if set(model.scheme.columns) - model.reference.keys():
            raise DataError(
                f"Say at what stress the values hold, with {argument('reference')} among the "
                "model's options."
            )
        at = options["at"] if is_constant(options.get("at")) else {}
        levels = {
            k: [x, at.get(k, x) if isinstance(x, str) else x] for k, x in model.reference.items()
        }
        data = with_stress(data, levels)
    model = model.settled_by(data)
    arrays = prepared(model, data)[0]
    return Result(model, data, arrays, declaration(model, arrays).check(params), ())
