"""A name for every scalar in `params`, so that tables can have a row each."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxdeg.models.parameters import Parameter
from jaxdeg.models.protocol import Model, declaration
from jaxdeg.models.readings import Readings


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
            if position and not parameter.tied:
                size = parameter.shape[0]
                axis = model.axis_labels(signals, size)
                is_square = set(parameter.shape) == {size}
                label += f"[{', '.join(axis[i] if is_square else str(i) for i in position)}]"
            found.append(Scalar(label, name, position, parameter))
    return found
