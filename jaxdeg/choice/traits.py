"""What the automatic choice needs to know of the data, and the options that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxdeg.analysis.screen import Screened, screened
from jaxdeg.data import gauge, shape
from jaxdeg.data.dataset import Dataset

MOST_SKIPPED = 0.05  # of the readings, for a monotone model to be tried unasked
_JITTER = 2.3  # from this score on, the readings have an error of their own


@dataclass(frozen=True)
class Traits:
    """Of the data, and of what the user asked for."""

    data: Dataset
    asked_clock: Any
    noise: bool
    has_stress: bool
    relative: bool = False

    @property
    def units(self) -> int:
        return len(self.data.units)

    @property
    def signals(self) -> int:
        return len(self.data.signals)

    @cached_property
    def times(self) -> int:
        return len(np.unique(self.data.time[self.data.time > 0]))

    @cached_property
    def length(self) -> float:
        """The readings of a usual unit."""
        return float(np.median(np.bincount(self.data.unit)))

    @property
    def shows_whole_lives(self) -> bool:
        """Whether enough units were followed to failure to show how their curves differ."""
        return self.length >= 15 and bool(np.count_nonzero(self.data.endings().cause) >= 20)

    @property
    def clock(self) -> Any:
        """It bends where there are enough times to tell."""
        return self.asked_clock or ("power" if self.times > 2 else "linear")

    @property
    def is_single(self) -> bool:
        return self.signals == 1 and self.asked_clock != "shared_power"

    @cached_property
    def is_read_once(self) -> bool:
        return bool(self.data.take(gauge.real_rows(self.data)).begins_path().all())

    @cached_property
    def is_followed(self) -> bool:
        data, is_later = self.data, self.data.time > 0
        is_once = data.take(np.flatnonzero(is_later)).begins_path().all()
        return not (
            data.blocks or self.is_read_once or (is_once and data.begins_path()[is_later].any())
        )

    @property
    def is_destructive(self) -> bool:
        return self.is_single and self.is_read_once

    @property
    def suits_blocks(self) -> bool:
        """Those models start from 0, and have no gauge."""
        is_other = (
            self.has_stress or self.data.is_gauged or self.data.value[self.data.time == 0].any()
        )
        return not self.is_followed and not (self.is_destructive and is_other)

    @cached_property
    def is_positive(self) -> bool:
        return bool((self.data.value[gauge.real_rows(self.data)] > 0).all())

    @property
    def falls(self) -> bool:
        return self.data.directions()[0] < 0

    @cached_property
    def has_common_start(self) -> bool:
        """Only then has a model that conditions on first readings a life for the population."""
        return self.is_followed and not shape.is_staggered(self.data)

    @cached_property
    def only_rises(self) -> bool:
        return shape.setbacks(self.data) <= MOST_SKIPPED and not self.data.repeats().any()

    @property
    def needs_filter(self) -> bool:
        return self.noise or self.data.is_gauged

    @property
    def suits_monotone(self) -> bool:
        return self.has_common_start and self.is_single and (self.needs_filter or self.only_rises)

    @property
    def suits_wiener(self) -> bool:
        """Its density cannot be ranked with a filter's probabilities."""
        has_assays = self.data.repeats().any() and self.is_single and not self.noise
        return (
            self.is_followed
            and not (self.suits_monotone and self.data.is_gauged)
            and not has_assays
        )

    @cached_property
    def has_usage(self) -> bool:
        return "usage" in self.data.usages and not np.isnan(self.data.usages["usage"]).any()

    @cached_property
    def levels_vary(self) -> bool:
        data, begins = self.data, self.data.begins_path()
        return all(np.ptp(data.value[begins & (data.signal == j)]) for j in range(self.signals))

    @property
    def fits_levels(self) -> bool:
        """Whether several signals' levels can have a joint law."""
        return self.suits_wiener and self.signals > 1 and self.levels_vary and self.units > 2

    @cached_property
    def turns_back(self) -> bool:
        return bool(len(gauge.falls(self.data, self.data.directions()[0])))

    @cached_property
    def has_error(self) -> bool:
        """Rounding alone makes steps undo each other too, but never turns a path back."""
        data = self.data
        if not self.is_followed or (data.resolution and not self.turns_back):
            return False
        each = (data.take(np.flatnonzero(data.signal == j)) for j in range(self.signals))
        return bool(data.repeats().any()) or max(map(shape.jitter, each)) > _JITTER

    @cached_property
    def may_have_error(self) -> bool:
        """Steps do not show an error that lasts for several readings, and a few readings do not
        show any. So where they go up and down, the score must say whether that is wear."""
        if not (self.is_followed and self.is_single):
            return False
        falls = (shape.steps(self.data) < 0).sum() > MOST_SKIPPED * len(self.data)
        is_unclear = not (self.data.is_gauged or self.only_rises) and (falls or self.length < 15)
        return self.has_error or is_unclear or self.relative

    @cached_property
    def screen(self) -> Screened:
        return screened(self.data) if self.is_followed and self.is_single else Screened()

    @property
    def shapes(self) -> tuple[str, str]:
        """The shape of wear that the screen finds, and the one to turn to if that fails."""
        if self.asked_clock:
            return "power", "power"
        found = next(iter(self.screen.shapes), "linear" if self.screen.is_straight else "power")
        return ("free", "power") if found in ("knee", "spline") else (found, "free")

    def path(self, *random: str, **options: Any) -> dict[str, Any]:
        """Options for a path of followed units: as many random parameters as they can show.

        Robust errors need enough readings of a unit to outvote a wild one.
        """
        start = gauge.known_start(self.data)[0]
        start = float(np.log(start)) if options.get("response") == "log" and start > 0 else start
        options = ({} if np.isnan(start) else {"fixed": {"level": start}}) | options
        free = [name for name in random if name not in options.get("fixed", {})]
        return options | {
            "random": free[: self.units - 1],
            "robust": self.screen.has_tails and self.length > 7,
        }

    def process(self, **options: Any) -> dict[str, Any]:
        return {"clock": self.clock, "noise": self.noise} | options

    def monotone(self, **options: Any) -> dict[str, Any]:
        return self.process(
            noise=self.noise or (self.data.is_gauged and self.turns_back), **options
        )

    def wiener(self, **options: Any) -> dict[str, Any]:
        """With too few units for a random rate, it has none."""
        return self.process(covariance="rates" if self.units > self.signals else "none", **options)

    def suits_effect(self, is_random: bool) -> bool:
        """A filter is slow, and a model with a random effect holds the one without."""
        is_wanted = self.units > 1 if is_random else self.units == 1 or not self.needs_filter
        return self.suits_monotone and is_wanted
