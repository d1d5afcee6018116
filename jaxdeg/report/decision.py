"""The page about a maintenance policy."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from jaxdeg.data import display
from jaxdeg.data.endings import is_own
from jaxdeg.data.errors import DataError
from jaxdeg.decisions.maintenance.policy import Policy
from jaxdeg.report import html
from jaxdeg.report.canvas import axes_for
from jaxdeg.report.readings import FIT, LIMIT, draw_readings, finish

_MOST_UNITS = 50
_EXCESS = (0, 2, 5, 10, 20, 50, 100)  # per cent


def _has_map(policy: Policy) -> bool:
    return policy._found is not None and min(policy._found.costs.shape) > 1


def costs(policy: Policy, *, ax: Axes | None = None) -> Axes:
    """A map of the cost of inspection over the interval and the limit, from `jaxdeg.maintain`."""
    from scipy.interpolate import PchipInterpolator

    found, levels, data = policy._found, policy._levels, policy._result.data
    if not (found and levels and _has_map(policy)):
        raise DataError("A map needs a policy whose interval and limit were both chosen.")
    ax, row = axes_for(ax), policy.table.loc["inspection"]
    reach = np.clip(found.interval * np.array([0.2, 5]), *found.intervals[[0, -1]])
    times, logs = np.geomspace(reach[0], reach[1], 80), np.log(found.costs / found.costs.min())
    excess = 100 * np.expm1(PchipInterpolator(np.log(found.intervals), logs)(np.log(times)))
    shades = [f"{x:.2f}" for x in np.linspace(1, 0.45, len(_EXCESS))]
    filled = ax.contourf(
        times, levels.outward(found.limits), excess.T.clip(0), _EXCESS, colors=shades, extend="max"
    )
    ax.figure.colorbar(filled, ax=ax, label="cost above the least, %")
    ax.plot(row["interval"], row["limit"], "o", color=LIMIT)
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.xaxis.set_minor_formatter("")
    one = data.called(data.signals[levels.signals[0]])
    what = "share of the way" if len(levels.signals) > 1 else one
    return finish(ax, f"interval{display.in_units(data)}", f"limit ({what})")


def _against_limit(policy: Policy, *, ax: Axes) -> Axes:
    data, levels = policy._result.data, policy._levels
    assert levels is not None
    signal = data.signals[levels.signals[0]]
    draw_readings(ax, data, signal, None if is_own(policy._life[0]) else levels.threshold.item())
    ax.axhline(policy.table.loc["inspection", "limit"], color=FIT, label="replacement limit")
    return finish(ax, data.called("time"), data.called(signal))


def write_page(
    path: str | os.PathLike[str],
    title: str,
    policy: Policy,
    advice: pd.DataFrame | None,
    doubts: Sequence[str],
) -> None:
    caption = "The cost of each interval and limit. The dot is the choice."
    sections: dict[str, Any] = {"pictures": []}
    if _has_map(policy):
        sections["pictures"].append(html.picture(caption, costs, policy))
    if policy._found and (x := policy._levels) and len(x.signals) == 1 and not x.is_relative:
        caption = "The units' paths. One that is read beyond the limit is replaced."
        sections["pictures"].append(html.picture(caption, _against_limit, policy))
    if advice is not None:
        shown, notes = policy._to_act_on(advice, _MOST_UNITS)
        sections |= {"advice": html.table(shown), "advice_notes": notes}
    html.write(
        path,
        "decision.html",
        title=title,
        decision=policy._decision(),
        model=policy._result.model,
        warnings=list(dict.fromkeys(doubts)),
        policies=html.table(policy._shown()),
        notes=policy._remarks(),
        **sections,
    )
