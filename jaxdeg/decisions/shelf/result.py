"""The result of `jaxdeg.shelf_life`, and its words."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdeg.data import display
from jaxdeg.data.dataset import Dataset
from jaxdeg.decisions.shelf.lines import Line


class Study(NamedTuple):
    """One attribute under one condition.

    Attributes:
        data: Its results, as they were fitted.
        limits: By way: -1 for the lower, and 1 for the upper.
        share: The confidence of each bound on its own.
        lives: The time at which each batch's bound first meets a limit.
    """

    attribute: str
    condition: str
    data: Dataset
    limits: dict[int, float]
    share: float
    is_log: bool
    pooling: str
    tests: pd.DataFrame
    lines: list[Line]
    lives: np.ndarray
    life: float
    worst: Hashable | None

    @property
    def title(self) -> str:
        return self.attribute + (f" at {self.condition}" if self.condition else "")

    @property
    def batches(self) -> pd.DataFrame:
        rows = [(x.mean(np.zeros(1))[0], x.slope, x.variance**0.5, x.freedom) for x in self.lines]
        index = pd.Index(list(self.data.units), name="batch")
        return pd.DataFrame(rows, index, ["level", "slope", "sd", "df"]).assign(life=self.lives)


@dataclass(frozen=True, eq=False, repr=False)
class ShelfLife:
    """The result of `jaxdeg.shelf_life`. All but `table` are of the attribute that decides.

    Attributes:
        life: The earliest time at which a bound meets a limit: 0 if one starts outside it, and
            infinite if none ever does.
        attribute: The attribute that decides.
        pooling: "separate", "common slope" or "pooled".
        worst: The batch that decides; None if they are pooled.
        tests: Those for equal slopes and equal levels.
        batches: Each batch's line, the error behind its bound, and its life.
        allowed: The longest shelf life that the guideline lets this much data support. It is 0
            while the unit of time is unknown.
        table: The life, pooling and worst batch for each attribute under each condition.
        notes: What was assumed.
    """

    life: float
    attribute: str
    pooling: str
    worst: Hashable | None
    tests: pd.DataFrame
    batches: pd.DataFrame
    allowed: float
    table: pd.DataFrame
    notes: tuple[str, ...]
    _studies: tuple[Study, ...]  # the one that decides is first
    _bound: str

    def _answer(self) -> str:
        study = self._studies[0]
        life, allowed = (display.duration(study.data, x) for x in (self.life, self.allowed))
        whose = "" if self.worst is None else f" of batch {self.worst}"
        subject = f"the {self._bound} for {study.title}{whose}"
        if self.life == 0:
            return f"The data supports no shelf life: {subject} is outside its limit at time 0."
        reach = f"The guideline lets this much data support only {allowed}."
        reach = reach if self.allowed else "The guideline allows none yet, as the notes explain."
        if self.life == np.inf:
            return f"No {self._bound} ever meets a limit, so the data sets no end. {reach}"
        found = f"The shelf life is {life}, when {subject} meets its limit."
        return f"{found} {reach}" if self.allowed < self.life else found

    @property
    def _pooling_text(self) -> str:
        if self.tests.empty:
            return "There is one batch, so there is nothing to pool."
        return {
            "separate": "The slopes differ (p < 0.25), so each batch has a line of its own.",
            "common slope": "The batches share a slope, but their levels differ (p < 0.25).",
            "pooled": "Neither slopes nor levels differ at p < 0.25, so batches share one line.",
        }[self.pooling]

    @display.printing
    def summary(self) -> str:
        """The answer in a sentence, then the tests, the batches and the notes."""
        parts = [display.paragraph(self._answer())]
        if len(self.table) > 1:
            parts.append(display.table_text("Every attribute and condition", self.table.fillna("")))
        if not self.tests.empty:
            parts.append(display.table_text(f"Tests for {self._studies[0].title}", self.tests))
        title = "Batches" + (", with lines in logs" if self._studies[0].is_log else "")
        parts.append(display.table_text(title, self.batches, [self._pooling_text, *self.notes]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return f"ShelfLife({self._answer()})"
