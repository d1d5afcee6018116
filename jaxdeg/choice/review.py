"""The reasons to doubt a fit or its life. The terminal, the JSON and the report all give these."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdeg.analysis import observed
from jaxdeg.analysis.estimation import fit_quietly
from jaxdeg.analysis.findings import Findings
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.methods import needs_conditions
from jaxdeg.choice.comparison import PLAUSIBLE, Comparison
from jaxdeg.contract.wrapper import process_of
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.display import duration, figure
from jaxdeg.data.errors import DataError
from jaxdeg.data.quality import mending
from jaxdeg.families import presets
from jaxdeg.life.host import OnHost
from jaxdeg.numerics.threads import in_threads
from jaxdeg.solvers.ascent import Settings

_MOST_RIVALS, _FAR_APART = 6, 1.5


@dataclass(frozen=True)
class Review:
    fit: Fit
    threshold: PerSignal | None
    options: dict[str, Any]
    compared: Comparison | None = None

    @functools.cached_property
    def findings(self) -> Findings:
        return Findings(self.fit, self.threshold, self.options)

    @property
    def _setting(self) -> tuple[dict[str, Any], str]:
        return self.findings.setting

    def _quantiles(self, fit: Fit) -> np.ndarray:
        """B10 and the median."""
        assert self.threshold is not None
        passage = fit.lifetime(self.threshold, **self._setting[0]).passage
        return OnHost(passage.coarse(), fit.params).quantile(np.array([0.1, 0.5]))

    @functools.cached_property
    def comparison(self) -> Comparison | None:
        """With B10 under each model that the data cannot rule out."""
        if self.compared is None or self.threshold is None or not self.fit.converged:
            return self.compared
        table, (fits, models) = self.compared.table, (self.compared.fits, self.compared.models)
        # No test rules out that wear goes on, so beside "never" a wider field is heard.
        width = PLAUSIBLE * (3 if self.findings.never_failing > 0.5 else 1)
        gaps = table.filter(["delta_aic", "score"])
        best, *rest = table.index
        is_near = (gaps.loc[rest] - gaps.loc[best] < width).all(axis=1)
        others = list(is_near.index[is_near][: _MOST_RIVALS - 1])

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
            notes=self.compared.notes + ([note] if others or self._setting[1] else []),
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
            f"Models that the data cannot rule out put B10{self._setting[1]} anywhere from {low} "
            f"to {high}. An interval holds only if its model is right, so plan for the shortest."
        ]

    def _mended(self) -> list[str]:
        if not self.fit.data.alerts or (data := mending.mended(self.fit.data)) is None:
            return []
        done = ["without the suspect readings"] if len(data) < len(self.fit.data) else []
        if set(data.units) - set(self.fit.data.units):
            done.append("with renewals as new paths")
        elif getattr(process_of(self.fit.model), "robust", False):
            return []  # a stray reading costs it little
        change = " and ".join(done).capitalize()
        try:
            fit = fit_quietly(data, self.fit.model, Settings())[0]
            if not fit.converged:
                return [f"{change}, {fit.model.name} does not converge, so the life rests on them."]
            b10, median = self._quantiles(fit)
        except DataError as error:
            return [f"{change} there is no life to give. {error}"]
        return [
            f"{change}, B10{self._setting[1]} would be {duration(data, b10)} and the median "
            f"{figure(median)}, under {fit.model.name}."
        ]

    @functools.cached_property
    def of_the_data(self) -> list[str]:
        """What the life would be without what `read` found suspect."""
        return [] if self.threshold is None else self._mended()

    @functools.cached_property
    def of_the_fit(self) -> list[str]:
        """The other warnings, the gravest first."""
        return self.findings.all(self._rivals)

    @functools.cached_property
    def lead(self) -> list[str]:
        """What must be said before the model's life."""
        seen, misfit = self._what_was_seen(), self.findings.misfit
        return [*seen, *misfit] if self.findings.contradiction else [*misfit, *seen]

    def _what_was_seen(self) -> list[str]:
        """What the test saw, or the range of rivals."""
        if not self.findings.contradiction:
            return self._rivals()
        assert self.threshold is not None
        table = observed.comparable(self.fit, self.threshold, self.options)
        if table is None or not table["crossed"].any() or needs_conditions(self.fit, self.options):
            return self.findings.contradiction
        times, curve = table["time"][table["crossed"]], observed.survival(table)
        halves = curve.index[curve <= 0.5]
        median = (
            f" Their median life is {duration(self.fit.data, halves[0])}." if len(halves) else ""
        )
        what = "failed" if presets.failure_of(self.fit.model) else "crossed the threshold"
        return [
            f"Observed in the test: {len(times)} of {len(table)} units {what}, from "
            f"{figure(times.min())} to {duration(self.fit.data, times.max())}.{median} The model's "
            "life, which follows, disagrees with that."
        ]
