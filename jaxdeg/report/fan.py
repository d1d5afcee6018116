"""The picture of the shapes that could carry a test on to its threshold."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxdeg.analysis.fit import Fit
from jaxdeg.data.dataset import PerSignal
from jaxdeg.data.errors import DataError
from jaxdeg.report.canvas import axes_for
from jaxdeg.report.readings import LIMIT, draw_readings, finish

_WIDEST = 8.0  # lengths of the test
_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C9")


def shapes(fit: Fit, threshold: PerSignal, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Other shapes through the mean path, each with its weight; options as for `lifetime`.

    The readings are those of the signal and the stress that went furthest, smoothed.
    """
    doubt = fit._doubt(threshold, options, True)
    if not (beyond := doubt and doubt.curve):
        raise DataError("The test itself shows this life, so there is no curve to extend.")
    ax, fan, readings = axes_for(ax), beyond.fan, beyond.readings
    signal, gap = readings.signals[readings.signal[0]], beyond.threshold - beyond.start
    draw_readings(ax, readings, signal, None, fit.model.follows_units, alpha=0.4)
    ax.axhline(beyond.threshold, color=LIMIT, ls="--", label="threshold")
    reach = min(1.2 * max(np.median(fan.lives), beyond.median, 1.0), _WIDEST)
    times = np.linspace(readings.time.min() / beyond.length, reach, 300)
    for (name, curve), weight, colour in zip(
        fan.curves.items(), fan.weights, _COLOURS, strict=False
    ):
        wear = curve(times)
        level = np.where(wear < 1.15, beyond.start + gap * wear, np.nan)
        style = {"color": colour, "lw": 0.6 + 4 * weight, "label": f"{name}, {weight:.0%}"}
        ax.plot(times * beyond.length, level, **style)
    if beyond.median < reach:
        ax.plot(beyond.median * beyond.length, beyond.threshold, "kD", label="the model's median")
    what = "share of the first level" if options.get("relative") else fit.data.called(signal)
    return finish(ax, fit.data.called("time"), what, is_crowded=True)
