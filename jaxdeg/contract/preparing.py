"""The way from a `Dataset` to the arrays of a model, and what is refused on that way."""

from dataclasses import fields, replace
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from jaxdeg.core.readings import Readings, padded
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.numerics import compiling
from jaxdeg.numerics.precision import in_float64, to_numpy


class Preparer(Protocol):
    """All that this asks of a model. `jaxdeg.Model` documents the members."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def name(self) -> str: ...

    @property
    def padded_axes(self) -> tuple[int, ...]: ...

    @property
    def takes_repeats(self) -> bool: ...

    def suited_to(self, readings: Dataset | Readings) -> Any: ...

    def layout(self, data: Dataset) -> tuple[Readings, list[str]]: ...


M = TypeVar("M", bound=Preparer)


def adapted(model: M, *given: object) -> M:
    """The model that suits any readings among `given`: behind their gauge, say."""
    for each in given:
        if isinstance(each, Dataset | Readings):
            model = model.suited_to(each)
    return model


@compiling.once(0, 1)
def call(model: Preparer, method: str, *args: Any) -> Any:
    """A pure method of `model`, compiled."""
    return getattr(model, method)(*args)


def require_uncensored(data: Dataset, name: str) -> None:
    if data.censored is not None:
        raise DataError(
            f"{name} cannot use censored readings, and the data has some "
            f"({data.places(np.flatnonzero(data.censored), 2)}). Use a path, inverse Gaussian or "
            f"gamma model, with {argument('noise', True)} if the readings go up and down."
        )
    if data.limits:
        raise DataError(
            f"{name} cannot use a gauge's limits; an inverse Gaussian or gamma model can."
        )


def require_dataset(data: object) -> None:
    if not isinstance(data, Dataset):
        raise DataError(f"Expected a Dataset, not a {type(data).__name__}: call jaxdeg.read first.")


@in_float64
def prepared(model: Preparer, data: Dataset, pad: bool = False) -> tuple[Readings, list[str]]:
    """`model.prepare`, with its notes returned in place of warnings, and perhaps more padding."""
    require_dataset(data)
    for name in vars(model).keys() - {field.name for field in fields(model)}:
        raise DataError(
            f"{model.name} keeps {name!r} outside its dataclass fields, where compiled code would "
            "miss a change to it. Declare the class with @dataclass(frozen=True)."
        )
    if not model.takes_repeats and (rows := np.flatnonzero(data.repeats())).size:
        raise DataError(
            f"{model.name} takes one reading at a time, and some are repeated "
            f"({data.places(rows, 2)}). Give it their means, as fit does, or use "
            f"{argument('noise', True)}."
        )
    arrays, notes = model.layout(data)
    if data.is_gauged and not arrays.is_gauged:
        require_uncensored(data, model.name)
        notes = [*notes, f"{model.name} cannot use a resolution, and takes the readings as exact."]
    arrays = padded(arrays, model.padded_axes) if pad else arrays
    return replace(arrays, summary=to_numpy(call(model, "summarize", arrays))), notes
