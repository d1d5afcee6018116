"""Fits and posteriors as versioned JSON."""

import json
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

import jaxdeg
from jaxdeg.data.writing import for_json, write_text
from jaxdeg.families.specs import to_spec

FORMAT, VERSION = "jaxdeg-result", 6
FIELDS = {
    "fit": (
        "loglik",
        "status",
        "at_boundary",
        "method",
        "steps",
        "polish_steps",
        "rival",
        "trace",
        "is_chosen",
    ),
    "posterior": ("diverging", "backend", "seed", "priors"),
}


def save(result: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a result, given as its fields by name."""
    kind, data = "fit" if "loglik" in result else "posterior", result["data"]
    columns: tuple[str, ...] = (
        "units",
        "signals",
        "blocks",
        "unit",
        "signal",
        "block",
        "time",
        "value",
        "notes",
    )
    columns += ("resolution", "start", "censored", "limits", "alerts")
    mappings = (
        "usages",
        "conditions",
        "stress_units",
        "names",
        "signal_units",
        "first_dates",
        "groups",
        "renewals",
    )
    tables = {name: dict(getattr(data, name)) for name in mappings}
    tables["history"] = {name: record._asdict() for name, record in data.history.items()}
    tables["failures"], tables["index"] = data.failures, data.index and data.index._stored()
    labelled = [name for name, x in data.conditions.items() if x.dtype == object]
    labelled += [name for name, x in data.history.items() if x.value.dtype == object]
    record = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"jaxdeg {jaxdeg.__version__}",
        "kind": kind,
        "model": to_spec(result["model"]),
        **{name: result[name] for name in ("params", "notes", *FIELDS[kind])},
        "data": {name: getattr(data, name) for name in columns} | tables | {"labelled": labelled},
    }
    if isinstance(trace := record.get("trace"), pd.DataFrame):
        record["trace"] = trace.to_dict("list")
    # NumPy reads "nan" and "inf" back as numbers.
    write_text(path, json.dumps(for_json(record, str), allow_nan=False) + "\n")
