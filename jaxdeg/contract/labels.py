"""A name for every scalar in `params`, so that tables can have a row each."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple

from jaxdeg.contract.model import Model
from jaxdeg.core.declaration import declaration
from jaxdeg.core.parameters import Parameter, Params
from jaxdeg.core.readings import Readings
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64, to_numpy


class Scalar(NamedTuple):
    """`params[name][position]`, shown as `label`."""

    label: str
    name: str
    position: tuple[int, ...]
    parameter: Parameter


def scalars(model: Model, arrays: Readings, signals: Sequence[str]) -> list[Scalar]:
    found = []
    for name, parameter in declaration(model, arrays).declared.items():
        for position in parameter.entries():
            label = name
            if parameter.labels:
                words = [parameter.labels[position[0]], *(signals[i] for i in position[1:])]
                label += f"[{', '.join(words)}]"
            elif position and not parameter.tied and parameter.shape != (1,):
                size = parameter.shape[0]
                axis = model.axis_labels(signals, size)
                is_square = set(parameter.shape) == {size}
                label += f"[{', '.join(axis[i] if is_square else str(i) for i in position)}]"
            found.append(Scalar(label, name, position, parameter))
    return found


@compiling.once(0, 2)
def _derived(model: Model, params: Params, signals: tuple[str, ...]) -> OrderedDict:
    return OrderedDict(model.derived(params, signals))


@in_float64
def derived_labels(model: Model, params: Params, signals: tuple[str, ...]) -> list[str]:
    return list(derived_values(model, params, signals))


@in_float64
def derived_values(model: Model, params: Params, signals: tuple[str, ...]) -> Params:
    """`model.derived` on the host, in its own order."""
    return dict(to_numpy(_derived(model, params, signals))) if model.provides("derived") else {}
