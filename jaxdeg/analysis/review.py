"""The reasons to doubt a fit or its life. The terminal, the JSON and the report all give these."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy.special import kolmogorov, smirnov

from jaxdeg.analysis import observed
from jaxdeg.analysis.comparison import PLAUSIBLE, Comparison
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.fitting import fit_quietly
from jaxdeg.analysis.prediction import needs_conditions
from jaxdeg.core.capabilities import Life, capability
from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.display import duration, figure
from jaxdeg.data.errors import DataError
from jaxdeg.data.quality import mending
from jaxdeg.life.host import OnHost
from jaxdeg.numerics.threads import in_threads
from jaxdeg.solvers.climb import Settings
from jaxdeg.stress.predicting import Predicting
from jaxdeg.stress.scheme import in_words
from jaxdeg.stress.service import OUTSIDE

_MOST_RIVALS, _FAR_APART = 6, 1.5
DEPARTS = 0.01  # a p-value of the residuals


@dataclass(frozen=True)
class Review:
    """`refit` fits other data as this was fitted; by default with the same model."""

    fit: Fit
    threshold: PerSignal | None
    options: dict[str, Any]
    compared: Comparison | None = None
    refit: Callable[[Dataset], Fit] | None = None

    @functools.cached_property
    def _setting(self) -> tuple[dict[str, Any], str]:
        """The options of life, which lacking conditions is at the first tested level; in words."""
        if not needs_conditions(self.fit, self.options):
            return self.options, ""
        at = cast(Predicting, self.fit.model).levels(self.fit.data)[0]
        return self.options | {"at": at}, f" at {in_words(at)}"

    def _quantiles(self, fit: Fit) -> np.ndarray:
        """B10 and the median."""
        assert self.threshold is not None
        passage = fit.lifetime(self.threshold, **self._setting[0]).passage
        return OnHost(passage.coarse(), fit.params).quantile(np.array([0.1, 0.5]))

    @functools.cached_property
    def residual_p(self) -> float | None:
        """Of Kolmogorov and Smirnov's test."""
        if not self.fit.model.provides("residuals"):
            return None
        pit = np.sort(self.fit.residuals()["pit"])
        gap = np.abs(pit - (np.arange(len(pit)) + 0.5) / len(pit)).max() + 0.5 / len(pit)
        return min(2 * smirnov(len(pit), gap), kolmogorov(np.sqrt(len(pit)) * gap))

    @functools.cached_property
    def comparison(self) -> Comparison | None:
        """With B10 under each model that the data cannot rule out."""
        if self.compared is None or self.threshold is None or not self.fit.converged:
            return self.compared
        table, (fits, models) = self.compared.table, (self.compared.fits, self.compared.models)
        best, *others = table.index[table["delta_aic"] < PLAUSIBLE][:_MOST_RIVALS]

        def b10(fit: Fit) -> float:
            try:
                return self._quantiles(fit)[0]
            except DataError:  # it does not take an option, or has a start beyond the threshold
                return np.nan

        is_own = models[best].name == self.fit.model.name
        found = in_threads(b10, [self.fit if is_own else fits[best], *(fits[x] for x in others)])
        column = table.index.map(dict(zip([best, *others], found, strict=True)))
        note = f"B10{self._setting[1]} is given for each model that the data cannot rule out."
        return self.compared._replace(
            table=table.assign(B10=column),
            notes=self.compared.notes + [note] * bool(others or self._setting[1]),
        )

    def _rivals(self) -> list[str]:
        if self.comparison is None:
            return []
        lives = self.comparison.table["B10"].dropna()
        if not lives.max() > _FAR_APART * lives.min():
            return []
        low, high = (
            f"{duration(self.fit.data, lives[x], 2)} ({x})"
            for x in (lives.idxmin(), lives.idxmax())
        )
        return [
            f"Models that the data cannot tell apart put B10{self._setting[1]} anywhere from {low} "
            f"to {high}. An interval holds only if its model is right."
        ]

    def _mended(self) -> list[str]:
        if not self.fit.data.alerts or (data := mending.mended(self.fit.data)) is None:
            return []
        done = ["without the suspect readings"] * (len(data) < len(self.fit.data))
        done += ["with renewals as new paths"] * bool(set(data.units) - set(self.fit.data.units))
        change = " and ".join(done).capitalize()
        try:
            fit = (
                self.refit(data) if self.refit else fit_quietly(data, self.fit.model, Settings())[0]
            )
            if not fit.converged:
                return [f"{change}, {fit.model.name} does not converge, so the life rests on them."]
            b10, median = self._quantiles(fit)
        except DataError as error:
            return [f"{change} there is no life to give. {error}"]
        return [
            f"{change}, B10{self._setting[1]} would be {duration(data, b10)} and the median "
            f"{figure(median)}, under {fit.model.name}."
        ]

    def _extrapolation(self) -> list[str]:
        fit, (options, where) = self.fit, self._setting
        assert self.threshold is not None
        length, what = fit.data.time.max(), "the length of the test"
        if isinstance(fit.model, Predicting):
            length = fit.model.equivalent_length(fit.params, fit.data, options["at"])
            what = what if fit.model.stress_on == "rate" else "the time that the test amounts to"
        life = fit.lifetime(self.threshold, **options)
        is_far = OnHost(life.passage.coarse(), fit.params).log_tails(2 * length)[0] > np.log(0.5)
        return [note for note in life.notes if OUTSIDE in note] + [
            f"The median life{where} is more than twice {what} ({duration(fit.data, length)}), so "
            "it rests on the trend going on unchanged."
        ] * bool(is_far)

    def _failed_at_start(self) -> list[str]:
        assert self.threshold is not None
        life = self.fit.lifetime(self.threshold, **self._setting[0])
        share = np.exp(OnHost(life.passage.coarse(), self.fit.params).log_tails(life.start_time)[1])
        return [
            f"The levels scatter so widely that {share:.0%} of units are past the threshold before "
            "they wear at all, and the early quantiles of life show that."
        ] * bool(share >= 0.01)

    def _one_unit(self) -> list[str]:
        is_alone = len(self.fit.data.units) == 1 and capability(self.fit.model, Life).follows_units
        note = "One unit says nothing of how units differ, so this life is for units just like it."
        return [note] * is_alone

    def _residuals(self) -> list[str]:
        return [
            "The residuals depart clearly from what the model expects. Treat its intervals and "
            "early failures with care."
        ] * bool(self.residual_p is not None and self.residual_p < DEPARTS)

    @functools.cached_property
    def of_the_data(self) -> list[str]:
        """What the life would be without what `read` found suspect."""
        return [] if self.threshold is None else self._mended()

    @functools.cached_property
    def of_the_fit(self) -> list[str]:
        """The other warnings, the gravest first."""
        if not self.fit.converged or self.threshold is None:
            return self._residuals() if self.fit.converged else []
        self.fit.lifetime(self.threshold, **self._setting[0])  # which refuses bad options
        agreement = functools.partial(observed.disagreement, self.fit, self.threshold, self.options)
        checks: list[Callable] = [
            agreement,
            self._rivals,
            self._failed_at_start,
            self._extrapolation,
            self._one_unit,
            self._residuals,
        ]
        return [note for notes in in_threads(lambda check: check(), checks) for note in notes]
