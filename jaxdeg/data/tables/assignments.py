"""Score whole assignments of the unit, the time and the value, by evidence and by words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxdeg.data import headers
from jaxdeg.data.tables.columns import Column, Sheet, crossed
from jaxdeg.data.tables.evidence import Clues, Movement, Paths, restarts

CLEAR = 1.5  # the lead that makes one assignment clearly the best
_MOST_WEIGHED = 100  # columns, from which those for the time are picked
_MOST_TRIED = 5  # columns for the unit, and for the time; every column is tried as the value
_LONG_RUN = 12  # readings, beyond which a destructive test is not listed in passes


@dataclass(frozen=True, eq=False)
class Units:
    """One way to group the rows.

    `kind` is "labelled", by the column `label`; "one"; "consecutive"; or "destructive", where
    `codes` groups the specimens by stress and `label` may be a `stress` that nothing else names.
    """

    kind: str
    codes: np.ndarray
    merit: float
    label: str | None = None
    stress: str | None = None

    @cached_property
    def rows(self) -> np.ndarray:
        return Paths.sample(self.codes)

    def same_as(self, other: Units) -> bool:
        if "destructive" in (self.kind, other.kind):
            return self.kind == other.kind
        if self.label is not None and self.label == other.label:
            return True
        return self.codes.max() == other.codes.max() == crossed(self.codes, other.codes).max()


class Assignment(NamedTuple):
    score: float
    units: Units
    paths: Paths
    time: str
    value: str | None
    movement: Movement


def _as_labels(column: Column) -> float:
    """The points for a column's being the unit, before any time is known."""
    count, size = column.levels, len(column.cells)
    kind = 1.0 if column.numbers is None else 0.8 * column.counts - 3 * (not column.is_whole)
    is_in_blocks = int(np.count_nonzero(np.diff(column.codes))) < count < size
    is_stress = 4 * column.is_named_stress or 2.5 * column.has_set_points
    return column.weight("unit") + kind + 0.7 * is_in_blocks - is_stress


class Search:
    """`found` holds the roles that are settled. `kind` may name the one kind of `Units` to try."""

    def __init__(
        self, sheet: Sheet, found: dict[str, list[str]], clues: Clues, kind: str | None = None
    ) -> None:
        self.sheet, self.found, self.clues, self.kind = sheet, found, clues, kind
        self.free, self.size = sheet.free(found), len(sheet.frame)
        self.nothing = np.zeros(self.size, int)
        self.signal = self._codes(found.get("signal", []))
        self.numeric = [x for x in self.free if x.numbers is not None]
        self.clocks = set(map(headers.plain, headers.named("time", [x.name for x in self.numeric])))
        stresses = [x for x in self.free if x.is_named_stress and 3 * x.levels <= self.size]
        self.stresses = [*found.get("stress", []), *(x.name for x in stresses if x.levels <= 20)]
        labels = [x for x in self.free if self._may_label(x)]
        self.labels = sorted(labels, key=_as_labels, reverse=True)[:_MOST_TRIED]
        self.plain = {x.name: self._labelled(x) for x in self.labels}

    def _codes(self, names: list[str]) -> np.ndarray:
        return crossed(self.nothing, *(self.sheet.columns[name].codes for name in names))

    def _may_label(self, column: Column) -> bool:
        is_named = column.weight("unit") >= headers.WORD
        if column.is_dates and column.cells.dtype.kind == "M":
            return False
        if not (is_named or column.numbers is None or column.is_whole or column.has_set_points):
            return False
        blank = column.cells.isna() | (column.cells == "")
        return is_named or (1 < column.levels <= self.size / 2 and blank.mean() < 0.1)

    def _labelled(self, column: Column) -> Units:
        codes = crossed(column.codes, self.signal)
        if codes.max() + 1 == self.size:
            merit = column.weight("unit") - 2.5 * column.is_row_number * (column.name != "unit")
            return Units("destructive", self._codes(self.stresses), merit, column.name)
        return Units("labelled", codes, _as_labels(column) + 1.5 * (column.levels > 1), column.name)

    def _as_time(self, column: Column) -> float:
        is_running = headers.plain(column.name) in headers.RUNNING
        is_usage = is_running and bool(self.clocks - headers.RUNNING)
        weight = (
            max(column.weight("time"), headers.WORD)
            if column.is_in_time_units
            else column.weight("time")
        )
        return weight - 4 * is_usage - 3 * column.is_named_stress

    def _times(self, groupings: list[Units]) -> list[Column]:
        if "time" in self.found:
            return [self.sheet.columns[self.found["time"][0]]]

        def at_a_glance(column: Column) -> float:
            """A time mostly rises down the file, or else takes the same values again and again."""
            assert column.numbers is not None
            rises = (np.diff(column.numbers) >= 0).mean() if self.size > 1 else 0.0
            return self._as_time(column) + max(rises, 1 - column.levels / self.size)

        def promise(column: Column) -> float:
            each = (Paths(x.codes, column, x.rows).timeliness for x in groupings)
            return self._as_time(column) + max(each)

        varying = [x for x in self.numeric if x.ordered[0] < x.ordered[-1] or x.weight("time") > 0]
        varying = [x for x in varying if x.name not in self.stresses or x.weight("time") > 0]
        shortlist = sorted(varying, key=at_a_glance, reverse=True)[:_MOST_WEIGHED]
        names = {x.name for x in shortlist}
        weighed = (x for x in varying if x.name in names)
        return sorted(weighed, key=promise, reverse=True)[:_MOST_TRIED]

    def _refined(self, units: Units, time: Column) -> Iterator[Units]:
        """Labels may be used again in each oven, or further down the file."""
        assert time.numbers is not None
        yield units
        paths = Paths(units.codes, time, units.rows)
        if units.kind != "labelled" or (paths.distinct > 0.9 and paths.rising > 0.99):
            return
        finer = [restarts(time.numbers, units.codes)]
        for outer in [*self.plain, *self.stresses] if paths.distinct < 0.7 else ():
            codes = crossed(units.codes, self.sheet.columns[outer].codes)
            is_nested = codes.max() + 1 == self.sheet.columns[outer].levels
            if outer != time.name and codes.max() > units.codes.max() and not is_nested:
                finer.append(codes if 3 * codes.max() < self.size else None)
        for codes in (x for x in finer if x is not None):
            yield Units("labelled", codes, units.merit - 0.7, units.label)

    def _unlabelled(self, time: Column) -> Iterator[Units]:
        assert time.numbers is not None
        others = [name for name in self.stresses if name != time.name]
        whole = Paths(self.signal, time, Paths.sample(self.signal))
        is_log = whole.distinct == 1 or (whole.distinct > 0.8 and whole.rising > 0.99)
        runs = None if "block" in self.found else restarts(time.numbers, self.signal)
        if is_log and self.kind is None and runs is None:
            yield Units("one", self.signal, 0.5)
            return
        if self.kind == "consecutive" or (runs is not None and not self.kind):
            yield Units("consecutive", self.signal if runs is None else runs, 0.8)
        if self.kind != "consecutive":
            levels = crossed(self.signal, self._codes(others))
            yield Units("destructive", levels, 0.0)
            for column in (x for x in self.labels if x.has_set_points and x is not time):
                if column.name not in others and "stress" not in self.found:
                    merit = 1.5 - max(column.weight("unit"), column.weight("time"))
                    yield Units(
                        "destructive", crossed(levels, column.codes), merit, None, column.name
                    )

    def _are_units(self, paths: Paths, value: Column) -> bool:
        """Whether runs of rising time are units, and not passes through a destructive test."""
        if self.kind or paths.distinct < 0.9:
            return bool(self.kind)
        settings = [x.name for x in self.labels if x.has_set_points and x is not paths.column]
        levels = self._codes([x for x in {*self.stresses, *settings} if x != paths.column.name])
        if not levels.any() or np.median(np.bincount(paths.group)) >= _LONG_RUN:
            return True
        lasting = paths.movement(value, self.clues, levels).persistence
        return lasting > max(0.5, 3 / np.sqrt(paths.is_step.sum()))

    def _doubt(self, units: Units, paths: Paths, moved: Movement) -> float:
        """The points off for labels that fall anywhere, as an operator's do: they make runs too."""
        label = self.sheet.columns[units.label or ""]
        is_one_log = (
            not paths.column.is_dates and (np.diff(paths.time[np.argsort(paths.rows)]) > 0).all()
        )
        is_named = "unit" in self.found or label.weight("unit") >= headers.WORD
        if is_named or (label.is_patterned and not is_one_log):
            return 0.0
        is_lasting = moved.persistence > max(0.4, 3 / np.sqrt(paths.is_step.sum() + 1))
        if paths.distinct < 0.95 or units is not self.plain[label.name]:
            return 7.0
        if is_lasting or paths.shared(paths.time) > 0.9:
            return 0.0
        is_numbered = (
            label.numbers is None and label.cells.iloc[:50].astype(str).str.contains(r"\d").all()
        )
        return 2.0 if is_numbered else 7.0

    def _paired(self, units: Units, time: Column) -> tuple[float, Units, Paths]:
        """The points before any value is known."""
        paths = Paths(units.codes, time, units.rows)
        repeats = 3 * (1 - paths.distinct) * (units.kind != "destructive")
        return units.merit + paths.timeliness + self._as_time(time) - repeats, units, paths

    def _is_setting(self, value: Column, units: Units, time: Column) -> bool:
        """Wear takes more than two values, and specimens of one age differ in it."""
        if units.kind == "destructive" and 3 * time.levels <= self.size:
            return bool(crossed(time.codes, value.codes).max() < time.levels)
        return value.levels <= 2 and self.size >= 12

    def _scored(self, score: float, units: Units, paths: Paths) -> Iterator[Assignment]:
        time = paths.column
        taken = (units.label, units.stress, time.name)
        values = [x for x in self.numeric if x.name not in taken and not x.is_dates]
        if "value" in self.found:
            values = [self.sheet.columns[name] for name in self.found["value"][:1]]
            if values[0].numbers is None:  # which is refused later, by its cell
                yield Assignment(score, units, paths, time.name, None, Movement(0, 0, 0, 0))
                return
        for value in values:
            moved = paths.movement(value, self.clues)
            lasting = 2 * paths.certainty * max(moved.persistence, 0.0) * min(moved.trend / 0.3, 1)
            is_followed = units.kind in ("labelled", "consecutive")
            total = score + moved.score + value.weight("value") + lasting * is_followed
            total -= self._doubt(units, paths, moved) if units.kind == "labelled" else 0.0
            total -= 5.0 * self._is_setting(value, units, time)
            total -= 2.0 * (value.name in self.stresses or value.is_named_stress)
            yield Assignment(total, units, paths, time.name, value.name, moved)

    def ranked(self) -> list[Assignment]:
        """The best first."""
        if self.found.get("unit"):
            codes = crossed(self._codes(self.found["unit"]), self.signal)
            is_once = codes.max() + 1 == self.size
            codes = self._codes(self.stresses) if is_once else codes
            kind = "destructive" if is_once else "labelled"
            groupings = [Units(kind, codes, 0.0, self.found["unit"][0])]
        else:
            groupings = [] if "unit" in self.found or self.kind else list(self.plain.values())
        pairs = []
        for time in self._times([*groupings, Units("one", self.signal, 0.0)]):
            own = (x for x in groupings if x.label != time.name)
            each = [finer for units in own for finer in self._refined(units, time)]
            each += [] if self.found.get("unit") else self._unlabelled(time)
            pairs += [self._paired(units, time) for units in each]
        words = max((x.weight("value") for x in self.sheet.columns.values()), default=0.0)
        most = 5 + 3 * (self.clues.threshold is not None) + words  # that any value could add
        by_time, best = defaultdict[str, list[Assignment]](list), -np.inf
        for pair in sorted(pairs, key=lambda x: -x[0]):
            has_runs = any(x.units.kind == "consecutive" for x in by_time[pair[2].column.name])
            if pair[0] + most > best - CLEAR or (has_runs and pair[1].kind == "destructive"):
                by_time[pair[2].column.name] += (scored := list(self._scored(*pair)))
                best = max([best, *(x.score for x in scored if x.units.kind != "consecutive")])
        found = [x for scored in by_time.values() for x in self._one_kind(scored)]
        return sorted(found, key=lambda x: -x.score)

    def _one_kind(self, scored: list[Assignment]) -> list[Assignment]:
        """With no labels, the runs are either units or not; the two are no rivals."""
        runs = [x for x in scored if x.units.kind == "consecutive"]
        if not runs or (best := max(runs, key=lambda x: x.score)).value is None:
            return scored
        if self._are_units(best.paths, self.sheet.columns[best.value]):
            return [x for x in scored if x.units.kind != "destructive" or x.units.label]
        bonus = {x.value: x.paths.timeliness for x in runs}  # time still rises in each pass
        return [
            x._replace(score=x.score + max(bonus.get(x.value, -9) - x.paths.timeliness, 0))
            if x.units.kind == "destructive"
            else x
            for x in scored
            if x.units.kind != "consecutive"
        ]


def rivals(ranked: list[Assignment]) -> dict[str, list[Assignment]]:
    """By role, the best assignment and then each close one that fills it in another way."""
    best = ranked[0]
    tests: dict[str, Callable[[Assignment, Assignment], bool]] = {
        "unit": lambda one, other: one.units.same_as(other.units),
        "time": lambda one, other: one.time == other.time,
        "value": lambda one, other: one.value == other.value,
    }
    found = {role: [best] for role in tests}
    for other in (x for x in ranked[1:500] if x.score > best.score - CLEAR):
        for role, is_same in tests.items():
            if not any(is_same(x, other) for x in found[role]):
                found[role].append(other)
    return {role: each for role, each in found.items() if len(each) > 1}
