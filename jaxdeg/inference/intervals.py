"""Confidence intervals by every method, for any quantity of any model."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxdeg.data.errors import DataError, listing
from jaxdeg.inference import axes, information
from jaxdeg.inference import quantities as q
from jaxdeg.inference.bootstrap import TOLERATED_FAILURES, Bootstrap, bootstrap, from_bootstrap
from jaxdeg.inference.calibration import Calibration
from jaxdeg.inference.limits import by_quantiles, profile_limits
from jaxdeg.inference.one_fit import OneFit
from jaxdeg.inference.probing import Prober
from jaxdeg.inference.quantities import Quantity, Targets
from jaxdeg.inference.request import SIDES, Estimate, Request, normal_limits, or_certain
from jaxdeg.life import starts
from jaxdeg.life.host import OnHost
from jaxdeg.life.passage import Passage
from jaxdeg.numerics.progress import progress_bar
from jaxdeg.numerics.threads import in_threads
from jaxdeg.solvers.visits import Visitor

_PROFILES = ("profile", "calibrated")
_BY_SLOPES = (*_PROFILES, "wald", "t")


def _from_profile(
    fit: Estimate,
    quantity: Quantity,
    estimate: np.ndarray,
    rows: np.ndarray,
    request: Request,
    calibration: Calibration | None,
) -> np.ndarray:
    """The quantity, then the smallest interval that holds the profile region about each maximum
    that reaches it. Each has a column for each of `rows`."""
    root, optima = ndtri(request.tails[1]), [fit.params]
    if fit.rival is not None and 0 <= fit.loglik + 1e-6 - fit.rival["loglik"] < root**2 / 2:
        optima.append(fit.rival["params"])

    def search(entry: Quantity, value: float, sides: Sequence[int]) -> np.ndarray:
        probers = (Prober(Visitor(fit.model, fit.arrays, x), entry) for x in optima)
        how = entry, np.zeros(1, int), np.array([value]), root, sides, calibration
        count = request.resamples if calibration else 0
        searchers = (OneFit(x, fit.loglik, count, request.seed, fit.met) for x in probers)
        centres, lower, upper = np.hstack([profile_limits(x, *how) for x in searchers])
        return np.array([centres[0], lower.min(), upper.max()])

    @functools.cache  # the times of a curve ask for the same few shares
    def life_limit(share: float, side: int) -> float:
        ranges = np.array([q.Range.POSITIVE])
        entry = replace(quantity, source="quantile", args=np.array([share]), ranges=ranges)
        return search(entry, q.evaluate_at(entry, fit.params)[0], [side])[1 + (side > 0)]

    with progress_bar("Profiles", len(rows)) as advance:

        def one(row: int) -> np.ndarray:
            entry, sides = quantity.entry(row), SIDES[request.side]
            found = search(entry, estimate[row], sides)
            for side in sides if entry.source == "reliability" else ():
                if np.isnan(found[at := 1 + (side > 0)]):
                    found[at] = by_quantiles(entry, side, life_limit)
            advance(1)
            return found

        is_costly = not calibration and quantity.passage is not None and quantity.passage.is_sampled
        return np.transpose(in_threads(one, rows) if is_costly else [one(row) for row in rows])


def _from_axes(
    fit: Estimate, quantity: Quantity, value: np.ndarray, ranges: np.ndarray, request: Request
) -> np.ndarray:
    """Changes are added on the unbounded scale, but for a variance, which may be 0."""
    is_variance = np.isin(ranges, (q.Range.VARIANCE, q.Range.SD))
    ranges = np.where(is_variance, q.Range.REAL, ranges)
    limits = axes.log_limits(
        fit,
        lambda params: q.unbounded(q.evaluate_at(quantity, params), ranges),
        q.unbounded(value, ranges),
        ndtri(request.tails[1]),
        is_wald=False,
    )
    return np.maximum(q.bounded(np.array(limits), ranges), np.where(is_variance, 0.0, -np.inf))


def _by_starts(fit: Estimate, quantity: Quantity, root: float) -> np.ndarray:
    """`starts.doubt`, on the unbounded scale."""

    def at(passage: Passage) -> np.ndarray:
        found = q.evaluate_at(replace(quantity, passage=passage), fit.params)
        return q.unbounded(found, quantity.ranges)

    return starts.doubt(quantity.passage, root, at)


def _in_quadrature(
    limits: np.ndarray, estimate: np.ndarray, more: np.ndarray, ranges: np.ndarray
) -> np.ndarray:
    """The limits, with an independent doubt added to each."""
    centre, ways = q.unbounded(estimate, ranges), np.array([[-1], [1]])
    with np.errstate(invalid="ignore"):
        reach = ways * (q.unbounded(limits, ranges) - centre)
        wider = centre + ways * np.where(reach > 0, np.hypot(reach, more), reach + more)
    return np.where(np.isnan(wider), limits, q.bounded(wider, ranges))


def _depends_on_boundary(fit: Estimate, quantity: Quantity, value: np.ndarray) -> np.ndarray:
    if not fit.at_boundary:
        return np.zeros(len(value), bool)
    away = information.off_boundary(fit.model, fit.params, fit.arrays)
    return q.evaluate_at(quantity, fit.params | {x: away[x] for x in fit.at_boundary}) != value


def _is_stepped(fit: Estimate, targets: Targets) -> bool:
    """Whether a user's survival function stays put as a parameter moves a little, but not as it
    moves by a standard error."""
    passages = [x.passage for _, x in targets.groups if x.passage is not None]
    if not (passages and fit.model.provides("survival")):
        return False
    times = OnHost(passages[0], fit.params).quantile(np.array([0.2, 0.5, 0.8]), 1e-3)
    times = np.where(np.isfinite(times), 1.01 * times, passages[0].typical)
    directions = information.of_one_fit(fit).directions

    def moved(name: str, share: float) -> np.ndarray:
        error = np.sqrt((directions[name] ** 2).sum(0))
        params = fit.params | {name: fit.params[name] + share * error}
        return np.exp(OnHost(passages[0], params).log_tails(times)[0])

    here = moved(next(iter(fit.params)), 0.0)
    return any(
        (moved(name, 1e-7) == here).all() and np.abs(moved(name, 1.0) - here).max() > 1e-5
        for name in fit.params
    )


def _columns(
    fit: Estimate,
    exact: Quantity,
    request: Request,
    boot: Bootstrap | None,
    calibration: Calibration | None,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """One quantity's columns, and which of its entries depend on a parameter on the boundary."""
    quantity, ranges, method = exact.coarse(), exact.ranges, request.method
    estimate, is_coarse = q.evaluate_at(exact, fit.params), quantity.passage is not exact.passage
    value, on_boundary = estimate.copy(), np.zeros(len(estimate), bool)
    error, limits = np.full(len(value), np.nan), np.full((2, len(value)), np.nan)
    profiled, uses_errors = np.full(len(value), method in _PROFILES), method in ("wald", "t")
    if method not in _PROFILES:
        value = q.evaluate_at(quantity, fit.params) if is_coarse else value
        on_boundary = _depends_on_boundary(fit, quantity, value)
    if uses_errors:
        around = information.of_one_fit(fit, request.information)
        error = np.linalg.norm(information.slopes(quantity, fit.params, around.directions), axis=0)
    if method == "wald":
        limits = normal_limits(value, error, ranges, ndtri(request.tails)[:, None])
    elif method == "axes":
        limits = _from_axes(fit, quantity, value, ranges, request)
    elif method not in _PROFILES and boot is not None:
        limits = from_bootstrap(fit, quantity, value, error, boot, request)
    limits = or_certain(limits, estimate, ranges)
    if uses_errors and request.profile_on_boundary:
        profiled = on_boundary | quantity.is_outside(limits)
        profiled |= np.isnan(limits).any(0) & np.isfinite(value)
    if profiled.any():
        found = _from_profile(fit, quantity, value, np.flatnonzero(profiled), request, calibration)
        value[profiled], limits[:, profiled] = found[0], found[1:]

    if is_coarse:  # move the limits by the coarse rule's error
        with np.errstate(invalid="ignore"):
            shift = np.nan_to_num(q.unbounded(estimate, ranges) - q.unbounded(value, ranges))
        limits = q.bounded(q.unbounded(limits, ranges) + shift, ranges)
    if (more := _by_starts(fit, quantity, root := ndtri(request.tails[1]))).any():
        limits = _in_quadrature(limits, estimate, more, ranges)
        with np.errstate(all="ignore"):  # a life may be 0 or endless
            error = np.hypot(error, more.mean(0) / root / q.stretch(estimate, ranges))
    shown = q.shown(estimate, ranges), *request.shown(limits, ranges)
    columns = dict(zip(("estimate", "lower", "upper"), shown, strict=True))
    if uses_errors:
        columns["se"] = np.where(on_boundary, np.nan, error * q.shown_slope(estimate, ranges))
    return columns | {"method": np.where(profiled & uses_errors, "profile", method)}, on_boundary


def _by_axes_where_lost(
    table: pd.DataFrame, fit: Estimate, targets: Targets, request: Request
) -> tuple[pd.DataFrame, list[str]]:
    """With limits by axes in place of those that were not found; and the labels of those rows.

    R(t) keeps its gaps. Its profile fails where it is a step, which the axes would take as certain.
    """
    table, ends, replaced = table.copy(), ["lower", "upper"], []
    for labels, quantity in targets.groups:
        is_lost = table.loc[labels, ends].isna().any(axis=1)
        if is_lost.any() and quantity.source != "reliability":
            found = _columns(fit, quantity, replace(request, method="axes"), None, None)[0]
            rows = pd.DataFrame(found, labels)[is_lost].query("lower < upper")
            table.loc[rows.index] = rows.assign(**table.loc[rows.index, ends].fillna(rows[ends]))
            replaced += list(rows.index)
    return table, replaced


def confint(
    fit: Estimate, targets: Targets, request: Request, boot: Bootstrap | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `Fit.confint`, and what the user should be warned of."""
    if boot is not None and boot.params.keys() != fit.params.keys():
        raise DataError("This bootstrap belongs to another model. Use this fit's own bootstrap().")
    if boot is None and request.method in ("percentile", "bc", "t"):
        boot = bootstrap(fit.model, fit.params, fit.design(), request.resamples, request.seed)
    asked, calibration = request.method, None
    if asked in _BY_SLOPES and _is_stepped(fit, targets):
        request = replace(request, method="axes")
    if request.method == "calibrated":
        if not fit.model.provides("simulate"):
            raise DataError(f'{fit.model.name} has no simulate method. Use method="profile".')
        calibration = Calibration(request.tails[0])
    tables, touched = [], []
    for labels, quantity in targets.groups:
        columns, on_boundary = _columns(fit, quantity, request, boot, calibration)
        tables.append(pd.DataFrame(columns, labels))
        touched += np.array(labels)[on_boundary].tolist()
    table = pd.concat(tables).loc[targets.labels].rename_axis("parameter")
    replaced: list[str] = []
    if (
        request.method in _PROFILES
        and request.profile_on_boundary
        and fit.model.is_costly
        and not fit.met.is_cut_short
    ):
        table, replaced = _by_axes_where_lost(table, fit, targets, request)
    cautions = _cautions(table.drop(replaced), touched, fit, request.method)
    if replaced:
        cautions.append(
            f'The profile of {listing(replaced)} could not be followed to a limit, so "axes" are '
            "used for that."
        )
    if request.method != asked:
        cautions.append(
            f"The survival function of {fit.model.name} moves in steps, as a simulated one does, "
            f'so it has no slope for "{asked}" to follow. The intervals are by "axes".'
        )
    fit.met.failed_refits += (calibration.failed if calibration else 0) + (
        boot.failed if boot else 0
    )
    if calibration and calibration.failed > TOLERATED_FAILURES * calibration.tried:
        cautions.append(
            f"{calibration.failed} of {calibration.tried} refits behind the calibrated limits "
            "failed and are left out, so the limits may be off. A smaller model would be more "
            "stable."
        )
    return table, cautions


def _cautions(table: pd.DataFrame, touched: list[str], fit: Estimate, method: str) -> list[str]:
    notes, edge = [], f"The estimate of {', '.join(fit.at_boundary)} is on the boundary"
    switched = table.index[table["method"] != method]
    if len(switched):
        cause = edge if touched else "An estimate is too near a boundary"
        name = "Wald" if method == "wald" else "bootstrap-t"
        notes.append(
            f"{cause}, where a {name} interval is not valid. The profile likelihood is used for "
            f"{listing(switched)}."
        )
    elif touched and method not in ("profile", "axes"):
        notes.append(
            f"{edge}, so bootstrap intervals that depend on it may be too narrow. The profile "
            "method is safer."
        )
    return notes
