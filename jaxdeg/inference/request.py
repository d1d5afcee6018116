"""What an interval is made from, and how."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxdeg.contract.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import DataError, one_of, probability, whole_number
from jaxdeg.inference import quantities as q

T = TypeVar("T")

METHODS = ("wald", "profile", "percentile", "bc", "t", "calibrated", "axes")
RESAMPLING = ("percentile", "bc", "t", "calibrated")
SIDES = {"both": (-1, 1), "lower": (-1,), "upper": (1,)}


@dataclass
class Encounters:
    """What was met on the way to some intervals.

    Attributes:
        higher: The likeliest parameters that a profile passed, if they beat the fit's.
        stops_there: Whether the profiles then end, as they will be run again from a higher maximum.
        failed_refits: The resamples that could not be fitted, and were left out.
    """

    higher: Params | None = None
    height: float = -np.inf
    stops_there: bool = False
    failed_refits: int = 0

    @property
    def is_cut_short(self) -> bool:
        return self.stops_there and self.higher is not None


class Estimate(NamedTuple):
    """A checked maximum. `rival` is another one, as `params` and `loglik`.

    `unpadded` lays the data out with no spare room, if `arrays` has any. `known` keeps what has
    been worked out about it.
    """

    model: Model
    arrays: Readings
    params: Params
    loglik: float
    at_boundary: tuple[str, ...]
    rival: dict | None
    met: Encounters
    unpadded: Callable[[], Readings] | None = None
    known: dict[Hashable, Any] | None = None

    def recall(self, key: Hashable, find: Callable[[], T]) -> T:
        known = {} if self.known is None else self.known
        return known[key] if key in known else known.setdefault(key, find())

    def design(self) -> Readings:
        """The arrays for a long batch, which repays code that is compiled for this data alone."""
        return self.arrays if self.unpadded is None else self.unpadded()


@dataclass(frozen=True)
class Request:
    """How to make intervals; `Fit.confint` documents the fields."""

    level: float = 0.95
    method: str = "wald"
    information: str = "observed"
    replications: int | None = None
    seed: int = 0
    profile_on_boundary: bool = True  # only a sweep, which may study plain Wald, turns it off
    side: str = "both"

    def __post_init__(self) -> None:
        probability("level", self.level)
        one_of("side", self.side, SIDES)
        if self.side != "both" and self.level <= 0.5:
            raise DataError(f"A one-sided limit needs a level above 0.5, not {self.level}.")
        least = math.ceil(1 / self.tails[0] - 1 - 1e-6) if self.method == "calibrated" else 20
        whole_number("replications", self.resamples, max(least, 20))
        for name, choices in (("method", METHODS), ("information", ("observed", "expected"))):
            one_of(name, getattr(self, name), choices)

    @property
    def tails(self) -> np.ndarray:
        tail = (1 - self.level) / len(SIDES[self.side])
        return np.array([tail, 1 - tail])

    @property
    def resamples(self) -> int:
        """By default a calibration has ten replicates beyond each limit, and at least 399."""
        if self.replications is not None:
            return self.replications
        return max(round(10 / self.tails[0]), 400) - 1 if self.method == "calibrated" else 2000

    def shown(self, limits: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        """Limits as a user sees them. A side that was not asked for is the end of the range."""
        if self.side != "both":
            other = int(self.side == "lower")
            limits[other] = q.bounded(np.inf if other else -np.inf, ranges)
        return q.shown(limits, ranges)


def or_certain(limits: np.ndarray, estimate: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Errors and draws give a chance of exactly 0 or 1 no limit but itself. A profile's missing
    limit is a failed search, and must not come here."""
    is_certain = np.isinf(estimate) & (ranges == q.Range.LOG_ODDS)
    return np.where(is_certain & np.isnan(limits), estimate, limits)


def normal_limits(
    value: np.ndarray, error: np.ndarray, ranges: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """value + z·error on the unbounded scale; `z` has a first axis for the two ends."""
    with np.errstate(invalid="ignore"):
        return q.bounded(q.unbounded(value, ranges) + z * error * q.stretch(value, ranges), ranges)
