"""`jaxdeg.load`. It runs no code from the file."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxdeg
from jaxdeg.analysis.fit import Fit
from jaxdeg.analysis.result import Result
from jaxdeg.analysis.saving import FIELDS, FORMAT, VERSION
from jaxdeg.contract.model import Model
from jaxdeg.contract.preparing import prepared
from jaxdeg.core.declaration import declaration
from jaxdeg.data import health, limits
from jaxdeg.data.building import build
from jaxdeg.data.dataset import Dataset, History, Renewal
from jaxdeg.data.endings import Ending
from jaxdeg.data.errors import DataError
from jaxdeg.families import presets
from jaxdeg.families.specs import from_spec
from jaxdeg.stress.model import Stressed

_NO_STRESS: dict[str, Any] = {"conditions": {}, "history": {}, "stress_units": {}, "labelled": []}
_NO_DATES: dict[str, Any] = {"signal_units": {}, "first_dates": {}, "groups": {}, "renewals": {}}
_NO_GAUGE: dict[str, Any] = {"resolution": [], "start": [], "censored": None, "limits": []}


def _floats(values: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(value, float)[()] for name, value in values.items()}


def _dataset(stored: dict[str, Any]) -> Dataset:
    order = np.argsort(stored["signal"], kind="stable")  # signals are numbered as they first appear
    labels = {
        role: np.array(stored[f"{role}s"], object)[np.array(stored[role])[order]]
        for role in ("unit", "signal", "block")
        if stored[f"{role}s"]
    }
    time, value = (np.array(stored[name], float)[order] for name in ("time", "value"))
    if not np.isfinite(time + value).all():
        raise ValueError("a reading is not a number")
    usages = {name: column[order] for name, column in _floats(stored["usages"]).items()}

    def stress(name: str, column: list) -> np.ndarray:
        return np.array(column, object if name in stored["labelled"] else float)

    conditions = {name: stress(name, x)[order] for name, x in stored["conditions"].items()}
    history = {
        name: History(
            x["by"],
            np.array(x["owner"], object),
            np.array(x["time"], float),
            stress(name, x["value"]),
        )
        for name, x in stored["history"].items()
    }
    data = build(
        time=time,
        value=value,
        usages=usages,
        conditions=conditions,
        censored=None if stored["censored"] is None else np.array(stored["censored"], int)[order],
        notes=stored["notes"],
        **labels,
    )
    gauge: dict[str, Any] = {
        name: tuple(map(float, stored[name])) for name in ("resolution", "start", "limits")
    }
    words: dict[str, Any] = {
        name: {key: str(x) for key, x in stored[name].items()}
        for name in ("stress_units", "names", "signal_units")
    }
    words["first_dates"] = {unit: float(x) for unit, x in stored["first_dates"].items()}
    words["groups"] = {name: dict(x) for name, x in stored["groups"].items()}
    words["renewals"] = {k: Renewal(str(a), _floats(b)) for k, (a, b) in stored["renewals"].items()}
    alerts = tuple(map(str, stored["alerts"]))
    if (ended := stored.get("failures")) is not None:
        words["failures"] = {
            k: Ending(float(a), float(b), int(c)) for k, (a, b, c) in ended.items()
        }
    words["index"] = stored.get("index") and health.restored(stored["index"])
    return replace(data, history=history, alerts=alerts, **words, **gauge)


def _result(record: dict[str, Any], model: Model) -> Result:
    stored = record["data"] | (_NO_STRESS if record["version"] == 1 else {})
    stored |= _NO_GAUGE | {"alerts": [], "names": {}} if record["version"] < 3 else {}
    stored |= _NO_DATES if record["version"] < 5 else {}
    data, params = _dataset(stored), _floats(record["params"])
    if isinstance(model, Stressed) and not model.reference:  # the user's own object, as it was made
        model = presets.model(model, reference=record["model"].get("reference"))
    rules = {x: record["model"][x] for x in ("filter_nodes", "fineness") if record["model"].get(x)}
    model = presets.model(model, **rules)
    model = model.settled_by(data)
    arrays = prepared(model, data, pad=True)[0]
    transform = declaration(model, arrays)
    record |= {"is_chosen": False} if record["version"] < 6 else {}
    own = {name: record[name] for name in FIELDS[record["kind"]]}
    common: dict[str, Any] = {
        "model": model,
        "data": data,
        "arrays": arrays,
        "params": params,
        "notes": tuple(record["notes"]),
    }
    if record["kind"] == "posterior":
        transform.check({name: draws[0, 0] for name, draws in params.items()})
        own["diverging"] = np.array(own["diverging"], bool)
        if any(draws.shape[:2] != own["diverging"].shape for draws in params.values()):
            raise ValueError("the parameters have different numbers of draws")
        return jaxdeg.Posterior(**common | own)
    if own["status"] == "converged":
        transform.check(params)
    if own["rival"] is not None:
        own["rival"] = {
            "params": _floats(own["rival"]["params"]),
            "loglik": float(own["rival"]["loglik"]),
        }
    if own["trace"] is not None:
        own["trace"] = pd.DataFrame(
            _floats({k: v for k, v in own["trace"].items() if k != "method"})
        ).rename_axis("step")
        own["trace"].insert(0, "method", record["trace"]["method"])
    own["loglik"], own["at_boundary"] = float(own["loglik"]), tuple(own["at_boundary"])
    return Fit(**common | own)


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Any:
    """Read what `Fit.save` or `Posterior.save` wrote.

    A result of your own model, or with your own clock, needs that model object as `model`.
    """
    try:
        limits.require_at_most(Path(path).stat().st_size, limits.UNPACKED_BYTES, "bytes", path)
        record = json.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise DataError(f"Cannot load {path}: {error}. Give a file that jaxdeg saved.") from error
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise DataError(
            f"{path} is not a saved fit. Make one with fit.save() or jaxdeg fit --save."
        )
    if record.get("version") not in range(1, VERSION + 1):
        raise DataError(
            f"{path} has format version {record.get('version')}, and this jaxdeg reads up to "
            f"{VERSION}. Upgrade jaxdeg."
        )
    try:
        return _result(
            record,
            from_spec(record["model"], may_import=False) if model is None else presets.model(model),
        )
    except DataError as error:
        raise DataError(f"Cannot load {path}: {error}") from error
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged ({type(error).__name__}: {error}). Save the fit again."
        ) from error
