"""The life of future batches, from lines whose level and slope vary at random."""

from jaxdeg.analysis.estimation import fit_quietly
from jaxdeg.data.errors import DataError
from jaxdeg.data.wording import argument
from jaxdeg.decisions.shelf.result import Study
from jaxdeg.families import presets
from jaxdeg.solvers.ascent import Settings


def life_of(study: Study, share: float) -> float:
    """A lower confidence limit on the time for which this `share` of batches stay within limits."""
    if len(study.data.units) < 3:
        raise DataError(
            f"{argument('batches', 'random')} needs at least three batches. Add some, or leave "
            "it out."
        )
    lives, figure = [], f"B{100 * (1 - share) / len(study.limits):.6g}"
    for way, limit in study.limits.items():
        response = "log" if study.is_log else "identity"
        options = {"random": ["rate", "level"], "positive": [], "direction": way}
        model = presets.model("path.linear", clock="linear", response=response, **options)
        fit = fit_quietly(study.data, model, Settings())[0]
        if not fit.converged:
            raise DataError(
                f"Random lines for {study.title} did not converge ({fit.status}). Add batches, or "
                "take them as fixed."
            )
        found = fit.confint(study.share, "profile", of=figure, threshold=limit, side="lower")
        lives.append(found["lower"].item())
    if any(x != x for x in lives):
        raise DataError(
            f"The batches give no limit for future ones of {study.title}. Add batches, or take "
            "them as fixed."
        )
    return min(lives)
