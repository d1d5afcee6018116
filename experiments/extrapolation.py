"""Real tests cut short: how often the intervals of the automatic choice hold the median life.

It also calibrates `extrapolation.ALLOWANCE`. A life that is promised and not had costs far more
than the reverse. So the allowance is the least with which no cut's lower limit is too long, and at
most 5% of the upper limits are too short. Each test is also scored by the allowance of the others.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

import jaxdeg
from experiments.common import Run, main
from jaxdeg.analysis import extrapolation
from jaxdeg.analysis.fan import mean_path

SHARES = (0.3, 0.4, 0.5, 0.6, 0.75, 1.0)  # of the median life
_HEATED = (
    *(f"accelerated/{x}.csv" for x in ("device_b", "stress_relaxation", "adhesive_bond_b")),
    *(f"wild/{x}.csv" for x in ("luminosity", "polymer", "potency")),
)
_TRIED = np.arange(0, 3, 0.02)
_MISSES = (0.0, 0.05)  # the shares of the lower and the upper limits that may miss


def _cut(run: Run, name: str, case: dict, share: float) -> dict[str, Any]:
    """The fit and its plain interval are kept, so that a run can be resumed."""
    assert run.data is not None
    saved, threshold = run.out / f"{name}-{share}.json", case["threshold"]
    if not saved.exists():
        table = pd.read_csv(run.data / "halves" / f"{name}.csv")
        data = jaxdeg.read(table[table["time"] <= share * case["median"]])
        jaxdeg.fit(data, "auto", threshold=threshold).save(saved)
    fit, limits = jaxdeg.load(saved), Path(f"{saved}.csv")
    if not limits.exists():
        fit.confint(of="median", threshold=threshold, extrapolate=False).to_csv(limits)
    plain = pd.read_csv(limits)[["estimate", "lower", "upper"]].to_numpy()[0]
    return {"plain": plain, "beyond": extrapolation.beyond(fit, threshold, {})}


def _limits(cut: Any, allowance: Any) -> np.ndarray:
    """Over the true median."""
    if cut.beyond is None:
        return cut.plain[1:] / cut.truth
    warps = cut.beyond.warps(cut.plain[0], 0.0, allowance)
    return extrapolation.widened(cut.plain, warps)[1:] / cut.truth


def _calibrated(cuts: pd.DataFrame) -> np.ndarray:
    beyond = [x for x in cuts.itertuples() if x.beyond and x.share < 1]
    limits = np.array([[_limits(cut, (x, x)) for cut in beyond] for x in _TRIED])
    misses = ([1, -1] * np.log(limits) > 0).mean(1)
    return _TRIED[(misses <= np.maximum(misses.min(0), _MISSES)).argmax(0)]


def _scored(cuts: pd.DataFrame, limits: list[np.ndarray]) -> pd.DataFrame:
    """A limit that was not found counts as a miss."""
    lower, upper = np.transpose(limits)
    table = pd.DataFrame({"held": (lower <= 1) & (upper >= 1), "ratio": upper / lower}, cuts.index)
    return table.fillna(np.inf).groupby(cuts["share"]).agg({"held": "sum", "ratio": "median"})


def study(run: Run) -> None:
    if not run.has_data("halves/cases.json") or run.data is None:
        return
    warnings.simplefilter("ignore", jaxdeg.FitWarning)
    warnings.simplefilter("ignore", jaxdeg.DataWarning)
    cases, rows = json.loads((run.data / "halves" / "cases.json").read_text()), []
    for name, case in list(cases.items())[: 2 if run.quick else None]:
        for share in (0.5,) if run.quick else SHARES:
            try:
                found = _cut(run, name, case, share)
            except jaxdeg.DataError as error:
                print(f"{name}, cut at {share:.0%}, has no forecast: {error}")
            else:
                rows.append({"test": name, "share": share, "truth": case["median"]} | found)
    cuts = pd.DataFrame(rows)
    each, others = (
        list(cuts.itertuples()),
        {x: _calibrated(cuts[cuts["test"] != x]) for x in set(cuts["test"])},
    )
    limits = {
        "plain": [x.plain[1:] / x.truth for x in each],
        "widened": [_limits(x, extrapolation.ALLOWANCE) for x in each],
        "left out": [_limits(x, others[x.test]) for x in each],
    }
    errors = pd.Series([100 * abs(x.plain[0] / x.truth - 1) for x in each])
    table = pd.concat({name: _scored(cuts, x) for name, x in limits.items()}, axis=1)
    table["all", "tests"] = errors.groupby(cuts["share"]).size()
    table["all", "error %"] = errors.groupby(cuts["share"]).median()
    run.table(
        "cuts",
        cuts[["test", "share"]].assign(
            **dict(zip(("lower", "upper"), np.transpose(limits["widened"]), strict=True))
        ),
    )
    run.table("extrapolation", table)
    print(f"All the tests together give an allowance of {_calibrated(cuts)}.")


def whole(run: Run) -> None:
    """On the uncut tests, B10's interval beside the times at which units crossed.

    They agree unless so many crossed before the lower limit, or so few before the upper, that a
    tenth would give that less than 2.5% of the time.
    """
    if not run.has_data("halves/cases.json") or run.data is None:
        return
    warnings.simplefilter("ignore", jaxdeg.FitWarning)
    warnings.simplefilter("ignore", jaxdeg.DataWarning)
    rows = {}
    for name, case in json.loads((run.data / "halves" / "cases.json").read_text()).items():
        data, threshold = jaxdeg.read(run.data / "halves" / f"{name}.csv"), case["threshold"]
        fit = jaxdeg.fit(data, "auto", threshold=threshold)
        limits = fit.confint(of="B10", threshold=threshold).iloc[0][["lower", "upper"]]
        seen = fit.crossings(threshold)
        times = seen["time"].where(seen["crossed"], np.inf).sort_values()
        early, by_upper = ((times < x).sum() for x in limits)
        count = binom(len(times), 0.1)
        rows[name] = dict(limits) | {
            "observed": times.iloc[int(np.ceil(len(times) / 10)) - 1],
            "agrees": min(count.sf(early - 1), count.cdf(by_upper)) > 0.025,
        }
    run.table("whole", pd.DataFrame(rows).T)


def laws(run: Run) -> None:
    """The two hotter levels of a test foretell, by Arrhenius's law, how much longer the coolest
    takes to wear as far as it did. `OF_LAW` is the root mean square of the errors, in logs and as
    shares. They include the scatter of the readings, which errs on the wide side."""
    if not run.has_data(*_HEATED) or run.data is None:
        return
    errors = {}
    for file in _HEATED:
        data = jaxdeg.read(run.data / file)
        [(name, levels)], is_followed = data.stresses.items(), not data.begins_path().all()
        is_shared, way = (data.time == 0) & (not is_followed), data.directions()[0]
        rows = (np.flatnonzero((data.conditions[name] == x) | is_shared) for x in levels)
        paths = [mean_path(data.take(x), is_followed) for x in rows]
        level = way * paths[0][1][-2:].mean()
        times = [np.interp(level, np.maximum.accumulate(way * y), t) for t, y in paths]
        slopes = np.diff(np.log(times)) / np.diff(1 / (levels + 273.15))
        errors[file] = slopes[0] / slopes[1] - 1
    errors["root mean square"] = np.sqrt(np.mean(np.square([*errors.values()])))
    run.table("laws", pd.Series(errors).to_frame("error"))


if __name__ == "__main__":
    main(
        "extrapolation", __doc__, {"halves": study, "whole": whole, "laws": laws}, quick=["halves"]
    )
