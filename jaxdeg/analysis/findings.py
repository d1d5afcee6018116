"""The reasons to doubt one fit's life, the gravest first. Each names a remedy."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, kolmogorov, smirnov

from jaxdeg.analysis import observed
from jaxdeg.analysis.screen import screened
from jaxdeg.data import shape
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.display import duration
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.wording import argument
from jaxdeg.families import presets
from jaxdeg.life.host import OnHost
from jaxdeg.numerics.threads import in_threads
from jaxdeg.stress.predicting import Predicting
from jaxdeg.stress.scheme import in_words
from jaxdeg.stress.service import OUTSIDE

_NOISY = 0.005  # a p-value of the evidence of noise
_ENOUGH_FOR_A_CURVE = 8  # readings of a path
_PRACTICALLY_NEVER = 1e5  # lengths of the test; a slope that is all but 0 gives such a life
_TWO_KINDS = "process.mixture"
DEPARTS = 0.01  # a p-value of the residuals


@dataclass(frozen=True)
class Findings:
    fit: Any
    threshold: PerSignal | None
    options: dict[str, Any]

    @functools.cached_property
    def setting(self) -> tuple[dict[str, Any], str]:
        """The options of life, which lacking conditions is at the first tested level; in words."""
        if "at" in self.options or not isinstance(self.fit.model, Predicting):
            return self.options, ""
        at = self.fit.model.levels(self.fit.data)[0]
        return self.options | {"at": at}, f" at {in_words(at)}"

    @functools.cached_property
    def _life(self) -> Any:
        return self.fit.lifetime(self.threshold, **self.setting[0])

    def _tails(self, time: float) -> np.ndarray:
        return np.exp(OnHost(self._life.passage.coarse(), self.fit.params).log_tails(time))

    @functools.cached_property
    def _length(self) -> float:
        """The time that the test amounts to, under the conditions of life."""
        fit = self.fit
        if not isinstance(fit.model, Predicting):
            return fit.data.time.max()
        return fit.model.equivalent_length(fit.params, fit.data, self.setting[0]["at"])

    @property
    def never_failing(self) -> float:
        """The share of units that practically never fail."""
        if self.threshold is None:
            return 0.0
        try:
            return float(self._tails(_PRACTICALLY_NEVER * self._length)[0])
        except DataError:  # it does not take an option
            return 0.0

    @functools.cached_property
    def residual_p(self) -> float | None:
        """Of Kolmogorov and Smirnov's test."""
        if not (self.fit.model.provides("reading_scores") or self.fit.model.provides("residuals")):
            return None
        pit = np.sort(self.fit.residuals()["pit"])
        gap = np.abs(pit - (np.arange(len(pit)) + 0.5) / len(pit)).max() + 0.5 / len(pit)
        return min(2 * smirnov(len(pit), gap), kolmogorov(np.sqrt(len(pit)) * gap))

    def _remedy(self) -> str:
        """The curves that the screen likes, other than this fit's."""
        names = [f"path.{x}" for x in screened(self.fit.data).shapes]
        names = [x for x in names if x != self.fit.model.name][:2]
        if names:
            return f"Try {' or '.join(names)}, whose shape follows the paths better."
        return "Rely on the observed crossings, and look at the paths for a cause."

    @functools.cached_property
    def contradiction(self) -> list[str]:
        if self.threshold is None or not self.fit.converged:
            return []
        found = observed.disagreement(self.fit, self.threshold, self.options)
        return [f"{note} {self._remedy()}" for note in found]

    @functools.cached_property
    def misfit(self) -> list[str]:
        """For a process that takes readings as exact, where they plainly are not."""
        model, data = self.fit.model, self.fit.data
        if not presets.takes_readings_as_exact(model) or data.is_gauged:
            return []
        # A bend can pass for noise, so a trend is taken as straight only for want of readings. A
        # unit scatters more if it is under more stress, or if it is a fast one that only rises.
        is_short = len(data) < _ENOUGH_FOR_A_CURVE * data.begins_path().sum()
        is_straight = is_short and presets.clock_of(model) == "linear"
        how = is_straight, not (presets.is_monotone(model) or data.stresses)
        each = (data.take(np.flatnonzero(data.signal == j)) for j in range(len(data.signals)))
        evidence = max(shape.evidence_of_noise(x, *how) for x in each)
        if chdtrc(1, evidence) / 2 * len(data.signals) > _NOISY:
            return []
        return [
            f"The data contradicts {model.name}: its steps undo each other, as errors of reading "
            "make them. The model takes that scatter for wear, so its life is too widely spread "
            f"and its B10 too short. Give {argument('noise', True)}, or use a path such as "
            "path.linear."
        ]

    def _no_common_start(self) -> list[str]:
        fit = self.fit
        is_given = fit._starts_at_first_readings and "start" not in self.options
        if not (is_given and shape.is_staggered(fit.data)):
            return []
        return [
            f"The units were first read at very different ages, and {fit.model.name} counts from "
            "first readings, so its life of a new unit means little. Use a model with a fitted "
            f"level, such as path.linear, or give the level at age 0 with {argument('start')}."
        ]

    def _extrapolation(self) -> list[str]:
        fit, where, length = self.fit, self.setting[1], self._length
        is_scaled = isinstance(fit.model, Predicting) and fit.model.stress_on != "rate"
        what = "the time that the test amounts to" if is_scaled else "the length of the test"
        notes, span = [x for x in self._life.notes if OUTSIDE in x], duration(fit.data, length)
        if self.never_failing > 0.5:
            notes.append(
                f"Under this model most units practically never reach the threshold{where}. No "
                "test can show that wear stops for good, so compare a curve that goes on, or test "
                "for longer."
            )
        elif "spline" in presets.label(fit.model) and self._tails(length)[0] > 0.5:
            notes.append(
                f"The median life{where} lies beyond {what} ({span}), where a free shape knows "
                "nothing and just goes straight on. Compare a plain curve, or test for longer."
            )
        elif self._tails(2 * length)[0] > 0.5:
            notes.append(
                f"The median life{where} is more than twice {what} ({span}), so it rests on the "
                "trend going on unchanged. Only a longer test can check that."
            )
        return notes

    def _failed_at_start(self) -> list[str]:
        share = self._tails(self._life.start_time)[1]
        if not share >= 0.01:
            return []
        return [
            f"The levels scatter so widely that {share:.0%} of units are past the threshold before "
            "they wear at all, and the early quantiles of life show that. Check the threshold."
        ]

    def _fast_group(self) -> list[str]:
        """A rate in time says nothing where wear also comes from usage."""
        data = self.fit.data
        is_plain = len(data.signals) == len(data.scales) == 1 and self.fit.model.name != _TWO_KINDS
        if not (is_plain and observed.saw_crossings(self.fit)):
            return []
        if (fast := shape.fast_group(data)).empty:
            return []
        return [
            f"The units {listing(data.units[at] for at in fast.index)} wear about "
            f"{fast.median():.2g} times as fast as the rest, as a weak batch would. A model with "
            "one kind of unit then makes B10 too long. Fit them on their own, or fit "
            f"{_TWO_KINDS}, which has two kinds."
        ]

    def _one_unit(self) -> list[str]:
        is_alone = len(self.fit.data.units) == 1 and self.fit.model.follows_units
        if not is_alone:
            return []
        return [
            "One unit says nothing of how units differ, so this life is for units just like it. "
            "Test more for a spread."
        ]

    def _residuals(self) -> list[str]:
        if self.residual_p is None or self.residual_p >= DEPARTS:
            return []
        return [
            "The residuals depart clearly from what the model expects, so its intervals may be too "
            "narrow. Check its forecasts with a backtest."
        ]

    def all(self, *more: Callable[[], list[str]]) -> list[str]:
        """`more` are further checks, next in gravity to the crossings."""
        if not self.fit.converged or self.threshold is None:
            return [*self.misfit, *self._residuals()] if self.fit.converged else []
        self._life  # noqa: B018  # which refuses bad options
        checks = [
            lambda: self.misfit,
            lambda: self.contradiction,
            self._no_common_start,
            self._fast_group,
            *more,
            self._failed_at_start,
            self._extrapolation,
            self._one_unit,
            self._residuals,
        ]
        return [note for notes in in_threads(lambda check: check(), checks) for note in notes]
