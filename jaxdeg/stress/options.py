"""From the options of `jaxdeg.model` to a model under stress, and back."""

from collections.abc import Mapping
from typing import Any

from jaxdeg.contract.model import Model
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing, one_of
from jaxdeg.data.headers import has
from jaxdeg.data.wording import argument
from jaxdeg.stress.laws import laws_of
from jaxdeg.stress.model import Stressed
from jaxdeg.stress.rate_scaled import RateScaled
from jaxdeg.stress.scheme import Scheme
from jaxdeg.stress.time_scaled import TimeScaled

OPTIONS = ("stress", "stress_on", "reference", "shape_by_level")


def under_stress(
    base: Model,
    stress: Any = None,
    stress_on: str = "time",
    reference: Mapping[str, Any] | None = None,
    shape_by_level: bool = False,
) -> Model:
    """`base` itself if there is no stress."""
    if not (laws := laws_of(() if stress is None else stress)):
        if stress is None and (stress_on != "time" or reference or shape_by_level):
            raise DataError(
                "stress_on, reference and shape_by_level need a stress, such as "
                f"{argument('stress', {'temp_c': 'arrhenius'})}."
            )
        return base
    one_of("stress_on", stress_on, dict.fromkeys(("time", "rate", *base.scales)))
    if stress_on == "rate" and not base.provides("faster"):
        raise DataError(
            f"{argument('stress_on', 'rate')} needs to know which parameters are the rate of "
            f"{base.name}. Give it a method faster(self, params, factor), or use "
            f"{argument('stress_on', 'time')}."
        )
    if shape_by_level and base.provides("with_outcomes"):
        raise DataError("shape_by_level tests the readings alone; leave failure out.")
    given = Scheme(laws).matched(reference or {}, "reference")
    scheme = Scheme(laws, tuple(given.items()))
    return (RateScaled if stress_on == "rate" else TimeScaled)(
        base, scheme, stress_on, bool(shape_by_level)
    )


def taken_apart(model: Model) -> tuple[Model, dict[str, Any]]:
    """The base, and the options of `under_stress` that give `model` again."""
    if not isinstance(model, Stressed):
        return model, {}
    laws = {
        law.name: {"law": law.form}
        | ({"columns": law.columns} if law.columns != (law.name,) else {})
        | ({"unit": law.unit} if law.unit else {})
        | ({"levels": law.levels} if law.levels else {})
        for law in model.scheme.laws
    }
    values = (laws, model.stress_on, model.reference, model.shape_by_level)
    return model.base, dict(zip(OPTIONS, values, strict=True))


def columns_read(model: Model) -> list[str]:
    """The columns of stress that a model uses, itself or through its laws."""
    return [*model.conditions, *(model.scheme.columns if isinstance(model, Stressed) else ())]


def pooling_notes(model: Model, data: Dataset) -> list[str]:
    """A warning, if the data has a stress that the model does not."""
    known = columns_read(model)
    pooled = [name for name in data.stresses if not has(name, known)]
    if not pooled:
        return []
    return [
        f"The data was taken at several levels of {listing(pooled)}, which {model.name} pools as "
        "if they were one, so its life may hold at none of them. Model it with "
        f"{argument('stress')}, or if it does not matter, read the data with "
        f"{argument('stress', [])}."
    ]
