"""A long history as a few weighted readings that say the same of a smooth curve."""

from dataclasses import replace

import numpy as np

from jaxdeg.core.readings import Readings
from jaxdeg.families.path.errors import Normal
from jaxdeg.families.path.form import Form

_PARTS, _NODES = 4, 6
SHORT = _PARTS * _NODES  # readings, up to which a history stays as it is
_SMOOTH = ("exponential", "growth", "runaway")


def _gauss_rule(time: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Times, values and weights whose squared distance from any quintic is that of the readings,
    less a constant: the Gauss rule of these times, and the fitted quintic at its nodes."""
    x = 2 * (time - time[0]) / np.ptp(time) - 1
    basis = np.linalg.qr(np.polynomial.legendre.legvander(x, _NODES - 1))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (time[:, None] * basis))
    roots = (basis @ vectors).sum(0)
    return np.stack([nodes, value @ basis @ vectors / roots, roots**2])


def condensed(form: Form, history: Readings) -> Readings:
    """Remaining life then costs the same, and is compiled once, whatever a history's length."""
    time, value = history.time[0], history.value[0]
    times = np.unique(time)
    is_plain = form.error == Normal() and form.response != "sqrt" and not history.is_gauged
    if len(times) <= SHORT or not is_plain or form.curve.name not in _SMOOTH:
        return history
    parts = np.split(
        np.arange(len(time)),
        np.searchsorted(time, [x[0] for x in np.array_split(times, _PARTS)[1:]]),
    )
    time, value, weight = np.hstack([_gauss_rule(time[x], form.h(value[x], np)) for x in parts])[
        :, None
    ]
    return replace(
        history,
        value=np.exp(value) if form.response == "log" else value,
        scales={"time": time},
        mask=np.ones((1, SHORT), bool),
        row=np.zeros((1, SHORT), int),
        marks=history.marks | {"weight": weight},
    )
