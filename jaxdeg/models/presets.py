"""Models by name."""

import dataclasses
from typing import Any

from jaxdeg.data.errors import DataError, suggest
from jaxdeg.models.block.model import Blocked
from jaxdeg.models.inverse_gaussian.model import InverseGaussian
from jaxdeg.models.protocol import Model
from jaxdeg.models.wiener.model import STRUCTURES, Wiener

_BOTH = ("time", "usage")

PRESETS: dict[str, Model] = {
    preset.name: preset
    for preset in (
        InverseGaussian(_BOTH),
        InverseGaussian(_BOTH, random_effect=None),
        InverseGaussian(_BOTH, random_effect="relative"),
        InverseGaussian(("time",)),
        InverseGaussian(("time",), random_effect=None),
        InverseGaussian(("usage",)),
        InverseGaussian(("usage",), random_effect=None),
        *(Wiener(covariance=structure) for structure in STRUCTURES),
        *(Blocked(rig=rig, gauge=gauge) for gauge in (True, False) for rig in (True, False)),
        Blocked(per_specimen=True),
    )
}


def model(name: str | Model, **options: Any) -> Model:
    """A preset such as "ig.M3", or a model object, with options such as `clock` changed."""
    if not isinstance(name, Model):
        if not isinstance(name, str) or name not in PRESETS:
            raise DataError(f"There is no model {name!r}. {suggest(name, PRESETS)}")
        name = PRESETS[name]
    known = [field.name for field in dataclasses.fields(name)]
    for option in options.keys() - set(known):
        raise DataError(f"{name.name} has no option {option!r}. {suggest(option, known)}")
    return dataclasses.replace(name, **options) if options else name
