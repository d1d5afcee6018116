"""Where the blocked model's life starts from, and what a reader is told about it."""

from typing import Any

import numpy as np

from jaxdeg.data.dataset import Dataset, PerSignal
from jaxdeg.data.errors import whole_number
from jaxdeg.families.block.life import STEPS, BlockPassage
from jaxdeg.families.gaussian.clocks import SignalClocks
from jaxdeg.families.gaussian.signals import choose_signals
from jaxdeg.life.exposure import CALENDAR, Exposure
from jaxdeg.life.passage import Outlook, headroom
from jaxdeg.numerics.quadrature import sobol_normals


def outlook(
    clocks: SignalClocks,
    data: Dataset,
    threshold: PerSignal,
    *,
    signal: Any = None,
    points: int = 2**14,
    exposure: Exposure = CALENDAR,
) -> Outlook:
    chosen, limits, note = choose_signals(data, threshold, signal)
    direction = np.where(np.bincount(data.signal, data.value * data.time) < 0, -1.0, 1.0)[
        list(chosen)
    ]
    for j, limit, sign in zip(chosen, limits, direction, strict=True):
        headroom(limit, 0.0, sign, f"{data.signals[j]} starts")
    size = len(data.signals)
    is_exact = len(chosen) == 1 and (clocks.is_shared or size == 1)
    normals = (
        None if is_exact else sobol_normals(1 + STEPS * size, whole_number("points", points, 16))
    )
    passage = BlockPassage(
        0.0, float(data.time.max()), limits, direction, normals, clocks, chosen, exposure=exposure
    )
    origin = "Life starts from level 0 in a new rig. Gauge error is not wear, and has no part."
    return Outlook(
        passage, limits, np.zeros(len(chosen)), 0.0, (note, origin) if size > 1 else (origin,)
    )
