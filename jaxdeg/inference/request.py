"""What an interval is made from, and how."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxdeg.core.model import Model
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.data.errors import one_of, probability, whole_number
from jaxdeg.inference import quantities as q

METHODS = ("wald", "profile", "percentile", "bc", "t")


class Estimate(NamedTuple):
    """A checked maximum. `rival` is another one, as `params` and `loglik`."""

    model: Model
    arrays: Readings
    params: Params
    loglik: float
    at_boundary: tuple[str, ...]
    rival: dict | None


@dataclass(frozen=True)
class Request:
    """How to make intervals; `Fit.confint` documents the fields."""

    level: float = 0.95
    method: str = "wald"
    information: str = "observed"
    replications: int = 2000
    seed: int = 0
    profile_on_boundary: bool = True  # only a sweep, which may study plain Wald, turns it off

    def __post_init__(self) -> None:
        probability("level", self.level)
        whole_number("replications", self.replications, 20)
        for name, choices in (("method", METHODS), ("information", ("observed", "expected"))):
            one_of(name, getattr(self, name), choices)

    @property
    def tails(self) -> np.ndarray:
        return np.array([1 - self.level, 1 + self.level]) / 2


def normal_limits(
    value: np.ndarray, error: np.ndarray, ranges: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """value + z·error on the unbounded scale; `z` has a first axis for the two ends."""
    with np.errstate(invalid="ignore"):
        return q.bounded(q.unbounded(value, ranges) + z * error * q.stretch(value, ranges), ranges)
