"""Whether a reading of a table bears itself out. It is asked of every reading, whether the roles
were worked out or were given, so a suggested command meets the same tests."""

import re

import numpy as np
import pandas as pd

from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing
from jaxdeg.data.quality import mending
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import wide
from jaxdeg.data.tables.cells import Place
from jaxdeg.data.tables.evidence import restarts
from jaxdeg.data.wording import argument

_SUMMARIES = ("mean", "sum", "median", "std", "min", "max")
_LEAP = 10  # usual steps


def require_designed_time(rows: pd.DataFrame, name: str, place: Place, remarks: Remarks) -> None:
    """`rows` has each reading's path, time and value, as the file lists them. A time never goes
    back by a little and often, as a measurement that drifts upwards does."""
    paths = rows.groupby("path")
    steps = paths["time"].diff().dropna()
    if (
        len(steps) < 20
        or not 0.1 < (steps < 0).mean() < 0.7
        or rows["time"].nunique() < len(rows) / 2
    ):
        return
    order, rank = paths.cumcount() / paths["time"].transform("size"), paths["time"].rank(pct=True)
    if (
        rank.corr(order) > 0.9
        and restarts(rows["time"].to_numpy(), rows["path"].to_numpy()) is None
    ):
        remarks.ask(
            f"{name!r} drifts upwards, but goes back at {(steps < 0).mean():.0%} of its steps "
            f"(first at {place(int(steps.index[steps < 0][0]))}), so it is measured and is no "
            f"age. If each row is one step of age, give {argument('step', 1)} and no time. If it "
            "is the age, sort the rows by it.",
            step=1,
            time=None,
        )


def require_new_starts(rows: pd.DataFrame, place: Place) -> None:
    """Where time starts again, the readings do too, unless it is only a counter that was reset."""
    if (runs := restarts(rows["time"].to_numpy(), rows["path"].to_numpy())) is None:
        return
    ends = (
        rows.reset_index()
        .groupby(runs)
        .agg(
            path=("path", "first"),
            row=("index", "first"),
            first=("value", "first"),
            last=("value", "last"),
        )
    )
    before = ends.groupby("path")[["first", "last"]].shift().dropna()
    ends, worn = ends.loc[before.index], before["last"] - before["first"]
    is_clear = worn.abs() > 5 * rows["value"].groupby(runs).diff().abs().median()
    goes_on = is_clear & ((ends["first"] - before["last"]).abs() < 0.2 * worn.abs())
    if len(ends) and goes_on.mean() > 0.8:
        raise DataError(
            f"Time starts again at {listing(map(place, ends['row'][goes_on]), 3)}, but the "
            "readings carry straight on, as when a counter is reset. Make the time a running "
            "total; or if those are other units, give each a label of its own."
        )


def check_ages(data: Dataset, remarks: Remarks) -> None:
    """Ages that begin far from 0 and then leap are a calendar's numbers. One unit's last time that
    leaps beyond all others is a slip."""
    gaps = np.where(data.begins_path(), np.nan, np.diff(data.time, prepend=np.nan))
    if not (gaps > 0).any():
        return
    usual, name = np.median(gaps[gaps > 0]), data.called("time")
    is_numbered = not (data.time % 1).any() and data.time.min() > max(3 * np.ptp(data.time), 2000)
    for row in np.flatnonzero(gaps > _LEAP * usual)[:1] if is_numbered else ():
        if data.time[row - 1] // 100 != data.time[row] // 100 and not data.first_dates:
            remarks.ask(
                f"{name!r} leaps from {data.time[row - 1]:.0f} to {data.time[row]:.0f} for unit "
                f"{data.units[data.unit[row]]}, as the digits of a date do. Write dates as "
                f"2024-03-31. If these are ages, give {argument('keep_all', True)}."
            )
    ends = data.endings().end
    last, others = ends.argmax(), np.delete(ends, ends.argmax())
    times = np.unique([0.0, ends[last], *data.time[data.unit == last]])
    if len(others) > 2 and len(times) > 2 and ends[last] > 3 * max(others.max(), times[-2]) > 0:
        remarks.warn(
            f"The record of unit {data.units[last]} ends at {data.when(ends[last])}, though no "
            f"other time is beyond {max(others.max(), times[-2]):g}. If that is mistyped, correct "
            "it."
        )


def _rounding(values: np.ndarray) -> float:
    """The last decimal place that these are written to, within reason."""
    places = (x for x in range(7) if np.allclose(values, values.round(x), rtol=0, atol=1e-9))
    return 10.0 ** -next(places, 7)


def _is_summary(own: pd.DataFrame, rest: pd.DataFrame) -> bool:
    """Of the others at each time; or, for a lone reading, of one other unit's."""
    value = own["value"].to_numpy()
    near = min(1.01 * _rounding(value), 0.01 * (np.ptp(rest["value"]) or 1.0))
    if len(own) == own["signal"].nunique():
        figures = rest.groupby(["unit", "signal"])["value"].agg(["mean", "sum"])
        is_like = [
            bool(re.search(rf"(?<!\w){re.escape(x)}(?!\w)", own["unit"].iloc[0]))
            for x, _ in figures.index
        ]
        return bool((np.abs(figures[is_like].to_numpy() - value[0]) <= near).any())
    for keys in (["signal", "time"], ["signal", "time", "level"]):
        figures = rest.groupby(keys)["value"].agg([*_SUMMARIES, "size"])
        figures = figures.reindex(pd.MultiIndex.from_frame(own[keys]))
        figures["spread"] = figures["std"] * np.sqrt(1 - 1 / figures["size"])
        is_same = np.abs(figures.drop(columns="size").to_numpy() - value[:, None]) <= near
        if len(own) > 2 and (figures["size"] > 1).all() and is_same.all(0).any():
            return True
    return False


def without_summaries(data: Dataset, remarks: Remarks) -> Dataset:
    """A unit that is named unlike the rest, and is their mean, sum or the like, is none."""
    labels = np.array(list(map(str, data.units)), object)
    stems = pd.Series([wide.stem(x) if len(x) > 1 else "" for x in labels])
    usual = pd.Series(np.bincount(data.unit, minlength=len(labels))).groupby(stems).sum().idxmax()
    odd = np.flatnonzero(stems != usual)
    if not 0 < len(odd) <= 50 or len(data) > 200_000:
        return data
    table = pd.DataFrame({x: getattr(data, x) for x in ("signal", "time", "value")})
    table = table.assign(unit=labels[data.unit], level=data.levels_of_stress())
    is_odd, found = np.isin(data.unit, odd), []
    for at in odd:
        own = data.unit == at
        others = table[~is_odd] if 2 * (~is_odd).sum() > len(data) else table[~own]
        found += [at] if _is_summary(table[own], others) else []
    if not found or len(found) > len(labels) - 2:
        return data
    remarks.warn(
        f"Left out {listing(map(repr, labels[found]), 20)}, whose readings are the mean, the sum "
        "or the like of the others'. If it is a unit, name it as they are named."
    )
    return mending.kept(data, np.flatnonzero(~np.isin(data.unit, found)))


def alternating(data: Dataset) -> list[str]:
    """An alert for units whose readings go to and fro between two scales."""
    with np.errstate(all="ignore"):
        ratios = np.log(data.value / np.roll(data.value, 1))
    ratios = np.where(data.begins_path() | ~np.isfinite(ratios), np.nan, ratios)
    is_jump = np.abs(ratios) > max(
        np.log(1.5), 10 * np.nanquantile([0, *np.abs(ratios)][:50_000], 0.25)
    )
    jumps = pd.Series(ratios[is_jump]).groupby(data.unit[is_jump])
    sizes = pd.Series(np.abs(ratios[is_jump])).groupby(data.unit[is_jump])
    is_so = (
        (jumps.size() >= 6)
        & (sizes.std() < 0.1 * sizes.mean())
        & (jumps.sum().abs() < 1.5 * sizes.mean())
    )
    if not is_so.any():
        return []
    return [
        f"The readings of unit {listing(data.units[x] for x in is_so.index[is_so])} alternate "
        f"between two scales, one about {np.exp(sizes.mean()[is_so].iloc[0]):.3g} times the "
        f"other. Put them on one scale, or name the unit in {argument('leave_out')}."
    ]
