"""The laws g(x) in the acceleration factor exp(Σ θ·(g(x) - g(x₀)))."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxdeg.data import stress
from jaxdeg.data.errors import DataError, listing, one_of, suggest
from jaxdeg.data.wording import argument

KELVIN_PER_EV = 11604.518
_MEANINGS = {
    "arrhenius": "activation energy, in eV",
    "power": "exponent of {}",
    "exponential": "log of the acceleration per unit of {}",
    "humidity": "exponent of the odds of {}",
    "factor": "log of the acceleration, against the first level of {}",
}


@dataclass(frozen=True)
class Law:
    """How one column, or several together, accelerate wear.

    Attributes:
        name: Its parameter is stress_<name>.
        columns: What it reads.
        form: The name of a law, "auto" until it has met data, or a function of the columns.
        unit: "C", "K" or "F" for a temperature; "%" or "1" for a humidity; "" until it is known.
        levels: For a factor, all its labels.
    """

    name: str
    columns: tuple[str, ...]
    form: str | Callable[..., Any]
    unit: str = ""
    levels: tuple[str, ...] = ()

    @property
    def parameter(self) -> str:
        return f"stress_{self.name}"

    @property
    def meaning(self) -> str:
        usual = "coefficient of the given function of {}"
        return _MEANINGS.get(str(self.form), usual).format(" and ".join(self.columns))

    def describe(self) -> str:
        kind = {"arrhenius": "Arrhenius law", "factor": "a factor"}.get(
            str(self.form), f"{self.form} law" if isinstance(self.form, str) else "a given law"
        )
        return f"{' and '.join(self.columns)} ({kind})"

    def settled(self, values: np.ndarray, unit: str) -> Law:
        """With all that was left open taken from the tested `values` and their `unit`."""
        [name, *_], form = self.columns, self.form
        if not unit and values.dtype != object:
            unit = stress.unit_in_header(name)
            unit = unit if form == "arrhenius" else stress.meaning(name, unit, values) or ""
        if form == "auto":
            form = _usual_form(stress.kind(name, unit), values, unit)
        if form == "factor":
            return replace(
                self, form=form, levels=self.levels or tuple(map(label, np.unique(values)))
            )
        if values.dtype == object and isinstance(form, str):
            raise DataError(
                f"The stress {name} holds labels ({listing(np.unique(values))}), so it cannot have "
                f'the {form} law. Use "factor", or write it as numbers.'
            )
        if form == "arrhenius" and unit not in stress.TEMPERATURES.values():
            unit = "C"
        elif form == "humidity":
            unit = "%" if unit == "%" or (values > 1).any() else "1"
        return replace(self, form=form, unit=self.unit or unit)

    def features(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """g, with a last axis for its entries. `xp` is NumPy or jax.numpy."""
        x = values[self.columns[0]]
        if self.form == "factor":
            return (
                np.vectorize(label, [object])(x)[..., None] == np.array(self.levels[1:], object)
            ) * 1.0
        if callable(self.form):
            g = xp.asarray(self.form(*(values[name] for name in self.columns)), float)
        elif self.form == "arrhenius":
            g = -KELVIN_PER_EV / stress.convert(x, self.unit, "K")
        elif self.form == "humidity":
            g = xp.log(x / (self._saturated - x))
        else:
            g = xp.log(x) if self.form == "power" else x
        return g[..., None]

    @property
    def _saturated(self) -> float:
        return 100.0 if self.unit == "%" else 1.0

    def moved(self, x: Any, u: Any, width: Any, xp: Any = np) -> Any:
        """A valid stress for any `u`: `x` at 0, and rising with it. `width` is its rough size."""
        if self.form == "arrhenius":
            kelvin = stress.convert(x, self.unit, "K")
            return stress.convert(kelvin * xp.exp(u / 50), "K", self.unit)
        if self.form == "humidity":
            return self._saturated / (1 + (self._saturated / x - 1) * xp.exp(-u / 8))
        return x * xp.exp(u / 4) if self.form == "power" else x + 10 * width * xp.sinh(u / 10)

    def require_possible(
        self, values: Mapping[str, np.ndarray], where: Callable[[int], str]
    ) -> None:
        """`where` says in words where an entry of the columns is."""
        name, x = self.columns[0], values[self.columns[0]]
        if self.form == "factor":
            for at in (at for at, level in enumerate(x) if label(level) not in self.levels):
                raise DataError(
                    f"{name} has no level {label(x[at])!r} ({where(at)}). "
                    + suggest(label(x[at]), self.levels)
                )
            return
        try:
            with np.errstate(all="ignore"):
                g = self.features(values)
        except TypeError as error:
            raise DataError(
                f"The law of {self.name} must take an array for each of "
                f"{listing(self.columns)}: {error}"
            ) from error
        if g.shape != (len(x), 1):
            raise DataError(
                f"The law of {self.name} must give one number for each value of {name}."
            )
        is_bad = ~np.isfinite(g[:, 0]) | ((g[:, 0] > 0) & (self.form == "arrhenius"))
        for at in np.flatnonzero(is_bad).tolist():
            reason = {
                "arrhenius": (
                    f"that is not above absolute zero, in {self.unit}. Correct it, or say which "
                    f"scale the temperatures are on with {argument('temperature')}"
                ),
                "power": 'a power law needs it above 0. Use the "exponential" law',
                "humidity": f"the humidity law needs it between 0 and {self._saturated:g}, the "
                'ends excluded. Use the "exponential" law',
            }.get(str(self.form), "its law gives no finite number there. Correct one or the other")
            raise DataError(f"{name} is {label(x[at])} ({where(at)}), but {reason}.")


def label(level: Any) -> str:
    return level if isinstance(level, str) else f"{level:.10g}"


def _usual_form(kind: str | None, values: np.ndarray, unit: str) -> str:
    if values.dtype == object:
        return "factor"
    if kind == "temperature":
        return "arrhenius"
    is_positive = (values > 0).all()
    if kind == "humidity" or (kind is None and unit == "%"):
        top = 100 if unit == "%" or (values > 1).any() else 1
        return "humidity" if kind and is_positive and (values < top).all() else "exponential"
    return "power" if is_positive and (kind or unit) else "exponential"


def laws_of(given: Any) -> tuple[Law, ...]:
    """From `{column or columns: law}`. A bare name, or a list of them, takes the usual laws.

    A law may also be a dict with `law` and any of `unit`, `levels` and `columns`, as it is saved.
    """
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple):
        if all(isinstance(law, Law) for law in given):
            return tuple(given)
        given = dict.fromkeys(given, "auto")
    if not isinstance(given, Mapping):
        raise DataError(f'stress must be a dict such as {{"temp_c": "arrhenius"}}, not {given!r}.')
    laws: dict[str, Law] = {}
    for key, law in given.items():
        parts = dict(law) if isinstance(law, Mapping) else {"law": law}
        for part in parts:
            one_of("part of a law", part, ("law", "unit", "levels", "columns"))
        columns = tuple(
            map(str, parts.get("columns") or (key if isinstance(key, tuple) else [key]))
        )
        form, name = parts.get("law", "auto"), "_".join(key) if isinstance(key, tuple) else str(key)
        if not callable(form):
            one_of("law", form, ("auto", *_MEANINGS))
            if len(columns) != 1:
                raise DataError(f"The {form} law takes one column. For several, give a function.")
        name += f"_{len(laws) + 1}" if name in laws else ""
        unit = stress.TEMPERATURES.get(parts.get("unit", ""), parts.get("unit", ""))
        if form == "arrhenius" and unit:
            one_of("unit of temperature", unit, stress.TEMPERATURES.values())
        laws[name] = Law(name, columns, form, unit, tuple(map(label, parts.get("levels", ()))))
    return tuple(laws.values())
