"""Whether a table is wide, which way round, and which of its columns or rows are units."""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jaxdeg.data import headers, measures, stress
from jaxdeg.data.errors import listing
from jaxdeg.data.remarks import Remarks
from jaxdeg.data.tables import roles
from jaxdeg.data.tables.cells import AT_START
from jaxdeg.data.tables.columns import Column, Sheet, crossed
from jaxdeg.data.tables.evidence import Clues, reach
from jaxdeg.data.tables.roles import Found
from jaxdeg.data.wording import argument

TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average", "median"}
_SUMMARIES = (
    "total sum mean average avg median std stdev stddev sd se sem sigma dev deviation var variance "
    "cv min max minimum maximum range count limit limits threshold spec specification tolerance "
    "target nominal lsl usl lcl ucl ci"
)
_WITH_THEM = "upper lower low high failure fail alarm warning standard error wear of all value 95"
_TIME_HEADER = re.compile(
    r"(?:(?:t|time|(day|hour|week|month|year|cycle)s?)[ _=]*)?"
    r"(\d[\d.,' ]*)(?<! ) ?\(?([^\W\d_]{0,10})\)?",
    re.I,
)


@functools.lru_cache(maxsize=2**16, typed=True)
def stem(name: Hashable) -> str:
    """A label without the number or letter that counts the units."""
    bare = headers.plain(name)
    return re.sub(r"\d+" if re.search(r"\d", bare) else r"\b[a-z]$", "", bare).strip()


def _usual_stem(names: list) -> str | None:
    [(usual, count)] = Counter(map(stem, names)).most_common(1) or [("", 0)]
    return usual if count > 1 else None


def bystanders(names: list) -> list:
    """Those that name a summary, a limit or a condition, and are not named like the units."""

    def is_known(name: Hashable) -> bool:
        words = set(headers.plain(name).split()) - set(_WITH_THEM.split())
        is_summary = bool(words) and words <= set(_SUMMARIES.split())
        return is_summary or headers.plain(name) in TOTALS or bool(stress.kind(str(name)))

    known = dict.fromkeys(name for name in names if is_known(name))
    usual = _usual_stem([name for name in names if name not in known] or names)
    return [name for name in known if stem(name) != usual] if len(known) < len(names) else []


def left_out(found: Iterable, remarks: Remarks) -> None:
    if names := listing(map(repr, found)):
        remarks.warn(
            f"Left out {names}, as a summary, a limit or a condition. Rename it if it is a unit."
        )


def units_among(columns: list[Column], remarks: Remarks) -> list[str]:
    """Less columns of remarks; one slip must not hide a unit. An odd name is pointed out."""
    stems = {stem(x.name) for x in columns if x.numbers is not None}
    own = {x.name: x for x in columns if stem(x.name) in stems and not x.is_unnamed}
    names, others = list(own), bystanders(list(own))
    usual = _usual_stem([name for name in names if name not in others])
    odd = [name for name in names if name not in others and stem(name) != usual]
    if usual is not None and 4 * len(odd) <= len(names) - len(others):
        others += [name for name in odd if own[name].levels == 1]
        if doubtful := [name for name in odd if name not in others]:
            remarks.warn(
                f"Taken as a unit, though named unlike the rest: {listing(map(repr, doubtful))}. "
                f"If it is none, give it to {argument('leave_out')}."
            )
    left_out(others, remarks)
    return [name for name in names if name not in others]


def look_like_readings(columns: list[Column], readings: list[Column]) -> list[str]:
    """Those of some columns whose numbers lie among the readings', and vary as they do."""
    known = _matrix(readings).to_numpy()
    low, high = np.nanmin(known), np.nanmax(known)
    low, high = low - (high - low) / 2, high + (high - low) / 2
    plain = [
        x
        for x in columns
        if x.numbers is not None
        and not (x.is_dates or x.is_named_stress or x.is_unnamed or x.counts)
    ]
    near = [
        x.name
        for x in plain
        if low <= x.ordered[0] and x.ordered[-1] <= high and not x.has_set_points
    ]
    summaries = bystanders([*near, *(x.name for x in readings)])
    return [name for name in near if name not in summaries]


def times_in_header(sheet: Sheet, found: Found) -> dict[str, str]:
    """The free columns whose names are times, with the date or the number and unit in each."""
    names = [x.name for x in sheet.free(found)]
    dated = [x for x in names if re.search(r"\d\W+\w+\W+\d|\d, ?\d{4}", x)]
    dates = {x: x for x in dated if sheet.style.holds_dates(pd.Series([x]))}
    matches = {x: _TIME_HEADER.fullmatch(x) for x in names}
    times = {x: f"{m[2]} {m[3] or m[1] or ''}".strip() for x, m in matches.items() if m}
    if times and not dates:
        times |= {x: "0" for x in names if headers.plain(x) in AT_START}
    return {x: (dates | times)[x] for x in names if x in dates or x in times}


def signals_in_header(names: list[str]) -> dict[str, tuple[str, str]]:
    """Each column's unit and signal, if the names cross several of each, as X1, X2, Y1, Y2 do."""
    for key in (r"\d+[\W_]\d+", r"\d+(?!.*\d)", r"\d+", r"(?<![^\W_])[A-Za-z](?![^\W_])"):
        parts, units = {}, defaultdict(set)
        for name in names:
            if found := re.search(key, name):
                rest = name[: found.start()].rstrip(" _-.#") + name[found.end() :]
                parts[name] = found[0], rest.strip(" _-.#")
                units[parts[name][1]].add(found[0])
        first = next(iter(units.values()), set())
        is_full = len(parts) == len(names) and all(x == first for x in units.values())
        if is_full and len(units) > 1 and len(first) > 1 and "" not in units:
            return parts
    return {}


def _matrix(columns: list[Column]) -> pd.DataFrame:
    rows = slice(None, None, max(len(columns[0].cells) // 2000, 1))
    return pd.DataFrame({x.name: x.numbers[rows] for x in columns if x.numbers is not None})


def _ends(columns: list[Column]) -> tuple[np.ndarray, np.ndarray]:
    """Where each column starts, and how far it goes from there."""
    table = _matrix(columns).ffill().bfill()
    count = max(len(table) // 20, 1)
    start = table.iloc[:count].median().to_numpy()
    return start, table.iloc[-count:].median().to_numpy() - start


def _are_alike(columns: list[Column]) -> bool:
    """Whether they start from about one level and go one way, as units of one test do."""
    (start, change), units = _ends(columns), {measures.stated(x.name) for x in columns}
    size, way = np.median(np.abs(change)), np.sign(np.median(change))
    is_near = np.ptp(start) <= max(size, 0.2 * np.abs(start).min())
    is_along = (way * change > size / 30).mean() >= 0.8 and np.abs(change).max() < 30 * size
    return bool(is_near and is_along and len(units) == 1)


def _are_apart(columns: list[Column]) -> bool:
    """Whether their levels differ so far beyond their changes that they measure other things."""
    table = _matrix(columns)
    level, span = table.median().abs(), (table.max() - table.min()).median()
    return len(table) > 4 and np.ptp(level) > 5 * span > 0 and level.max() > 3 * level.min()


def _is_scheduled(axis: Column) -> bool:
    """Whether it is a time by its name, or keeps to a few round steps as no reading would."""
    steps = np.unique(np.diff(axis.ordered).round(9))
    return axis.weight("time") > 0 or axis.is_dates or axis.is_whole or 3 * len(steps) < axis.levels


def _trend(table: pd.DataFrame) -> float:
    """How surely the columns all go one way down the rows, from 0 to 1."""
    ranks = table.rank()
    x = (ranks * 0).add(np.arange(len(table)), axis=0)
    x, y = (np.nan_to_num((z - z.mean()).to_numpy(float)) for z in (x, ranks))
    return abs((x * y).sum()) / (np.sqrt((x**2).sum() * (y**2).sum()) or 1.0)


def axis_of(sheet: Sheet, found: Found, others: list[Column]) -> Column | None:
    """Of some columns, the one that the rows of a wide table run along."""
    if "time" in found:
        return sheet.columns[found["time"][0]]
    numeric = [x for x in others if x.numbers is not None and x.levels > 1]
    if numeric and numeric[0].is_unnamed and signals_in_header([x.name for x in numeric[1:]]):
        return numeric[0]  # no other column is left to be the time
    usual = _usual_stem([x.name for x in numeric])
    numeric = [x for x in numeric if not (x.is_unnamed and x.is_row_number)]
    numeric = [x for x in numeric if x.is_unnamed or stem(x.name) != usual] or numeric

    def merit(column: Column) -> tuple:
        assert column.numbers is not None
        steps = np.diff(column.numbers)
        rises = (steps > 0).sum() >= 3 * (steps < 0).sum()
        return column.weight("time") > 0 or column.is_dates, rises

    best = max(numeric, key=merit, default=None)
    return best if best is not None and any(merit(best)) else None


def _as_times(axis: np.ndarray, table: pd.DataFrame, words: float, clues: Clues) -> float:
    """The points for cells that are times at the levels `axis`, and not readings at those times."""
    steps, levels = table.diff().to_numpy(), axis[~np.isnan(axis)]
    if len(levels) < 3 or (steps < 0).sum() > 0.02 * (steps > 0).sum() or table.min().min() < 0:
        return -np.inf
    first, far = table.bfill().iloc[0].median(), table.max().max()
    ahead = reach(levels[0], levels[-1], clues) - reach(first, far, clues)
    falls = (np.diff(levels) < 0).all()
    return words + 2 * ahead + 1.5 * (first == 0 and levels[0] > 0) + 3 * falls


def _either_way(points: float, usual: str, is_forced: bool, remarks: Remarks) -> str:
    if points < 1 or (points >= 2 and not is_forced):
        return usual if points < 1 else "times_at_levels"
    likelier = "times_at_levels" if points >= 2 else usual
    remarks.ask(
        "The cells may be the times at which each unit reached fixed levels of wear "
        f"({argument('layout', 'times_at_levels')}), or readings at fixed times "
        f"({argument('layout', usual)}).",
        layout=likelier,
    )
    return likelier


def _under_numbers(sheet: Sheet, found: Found, clues: Clues, remarks: Remarks) -> str | None:
    """The layout of a table whose header is mostly numbers: times, or units, or mere positions."""
    heads = times_in_header(sheet, found)
    columns = [sheet.columns[name] for name in heads]
    others = [x for x in sheet.free(found) if x.name not in heads]
    if len(heads) < 2 or not sheet.has_header or "time" in found or not (others or "unit" in found):
        return None
    if any(x.numbers is not None and (x.is_dates or x.weight("time") > 0) for x in others):
        return None
    label = sheet.columns[found["unit"][0]] if found.get("unit") else others[0]
    if list(heads) == [str(at) for at in range(len(heads))] and label.weight("unit") <= 0:
        ranked, is_supported = roles.best_assignment(sheet, found, clues, None)
        if is_supported and ranked[0].units.kind == "labelled" and ranked[0].paths.distinct > 0.9:
            return "long"
    if label.numbers is not None and label.weight("unit") <= 0 and "unit" not in found:
        lead = _trend(_matrix(columns).T) - _trend(_matrix(columns))
        likelier = "row_per_unit" if lead > 0 else "column_per_unit"
        if abs(lead) < 0.3:
            remarks.ask(
                f"The numbers in the header may be times ({argument('layout', 'row_per_unit')}), "
                f"or the labels of units ({argument('layout', 'column_per_unit')}).",
                layout=likelier,
            )
        if lead <= 0:
            return None if lead <= -0.3 else likelier
    levels = sheet.style.roughly(pd.Series(list(heads.values()), dtype=object))
    steps = np.zeros(0) if levels is None else np.diff(levels)
    if (steps > 0).any() and (steps < 0).any() and label.weight("unit") <= 0:
        remarks.ask(
            "The numbers in the first row are in no order. If they are times, give "
            f"{argument('layout', 'row_per_unit')}; if there is no header, give "
            f"{argument('header', False)}.",
            header=False,
        )
    if levels is None or clues.threshold is None or any(x.numbers is None for x in columns):
        return "row_per_unit"
    points = _as_times(levels, _matrix(columns).T, -2.0, clues)
    return _either_way(points, "row_per_unit", False, remarks)


def layout_of(sheet: Sheet, given: Found, found: Found, clues: Clues, remarks: Remarks) -> str:
    """Of a table whose `layout` was not given."""
    free = sheet.free(found)
    if len(given.get("value", ())) == 1 and not found.keys() & {"unit", "time"} and len(free) > 2:
        levels = sheet.columns[given["value"][0]]
        is_even = (
            all(x.numbers is not None for x in (levels, *free))
            and len({stem(x.name) for x in free}) == 1
        )
        if (
            is_even
            and _as_times(_matrix([levels]).to_numpy()[:, 0], _matrix(free), 2.0, clues) >= 2
        ):
            return "times_at_levels"
    if "value" in found or headers.named("value", [x.name for x in free]):
        return "long"
    if layout := _under_numbers(sheet, found, clues, remarks):
        return layout
    labels = found.get("unit") or headers.named("unit", [x.name for x in free])
    if "unit" in given or any(not sheet.columns[x].is_named_stress for x in labels):
        return "long"
    stresses = [*found.get("stress", []), *roles.named_stresses(free, None, False)]
    free = [x for x in free if x.name not in stresses]
    if (axis := axis_of(sheet, found, free)) is None:
        return "long"
    rest = [x for x in free if x is not axis and x.numbers is not None and not x.is_unnamed]
    others = bystanders([x.name for x in rest])
    rest = [x for x in rest if x.name not in others and not x.is_dates]
    keys = [*stresses, *found.get("signal", []), *found.get("block", []), axis.name]
    moments = crossed(*(sheet.columns[name].codes for name in keys)).max() + 1
    if len(rest) < 2 or moments < 0.75 * len(sheet.frame):
        return "long"

    if parts := signals_in_header([x.name for x in rest]):
        if _are_alike(rest):
            signals = listing(dict.fromkeys(signal for _, signal in parts.values()))
            remarks.ask(
                f"{signals} may be signals of each unit "
                f"({argument('layout', 'column_per_unit_and_signal')}), or groups of different "
                f"units ({argument('layout', 'column_per_unit')}).",
                layout="column_per_unit_and_signal",
            )
        return "column_per_unit_and_signal"
    usual = _usual_stem([x.name for x in rest])
    like = [x for x in rest if stem(x.name) == usual]
    if usual in ("pc", "y", "signal"):
        return "long"
    is_told = axis.is_unnamed or stem(axis.name) != usual
    if is_told and 4 * len(like) >= 3 * len(rest) and not _are_apart(like):
        rest = like
    elif len(rest) > 2 and _is_scheduled(axis) and _are_alike(rest):
        remarks.warn(
            f"The columns {listing(repr(x.name) for x in rest)} start alike and go one way, so "
            "each was taken as a unit. If they are not, name the readings with "
            f"{argument('value')}."
        )
    else:
        return "long"
    if axis.is_dates or axis.numbers is None:
        return "column_per_unit"
    timely = [x.weight("time") > 0 or bool(measures.stated(x.name, True)) for x in (rest[0], axis)]
    words = 2.0 * (timely[0] - timely[1]) - 4 * (axis.weight("time") >= headers.USUAL_NAME)
    points = _as_times(_matrix([axis]).to_numpy()[:, 0], _matrix(rest), words, clues)
    return _either_way(points, "column_per_unit", "time" in given, remarks)
