"""Reading large text files, beside `pandas.read_csv`."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxdeg
from experiments.benchmarks.measure import Figures, seconds


def large_file(rows: int, columns: int) -> Figures:
    """Units of 100 readings under headers that say nothing. Further columns are noise."""
    rng, units = np.random.default_rng(0), rows // 100
    table = {
        "Probe": np.repeat([f"U{at}" for at in range(units)], 100),
        "Zeit": np.tile(10.0 * np.arange(100), units),
        "Tiefe": rng.gamma(4, 0.25, (units, 100)).cumsum(1).ravel().round(4),
        "Ofen": np.repeat(rng.choice([60, 80], units), 100),
    } | {f"s{at}": rng.normal(size=rows).round(4) for at in range(columns - 4)}
    return _beside_pandas(table, units)


def side_by_side(rows: int, units: int) -> Figures:
    """A column for each unit."""
    paths = np.random.default_rng(0).gamma(4, 0.25, (units, rows)).cumsum(1).round(3)
    table = {"Zeit": 10.0 * np.arange(rows)} | {f"U{at}": x for at, x in enumerate(paths)}
    return _beside_pandas(table, units)


def _beside_pandas(table: dict[str, np.ndarray], units: int) -> Figures:
    """Each side takes the best of three."""
    with tempfile.TemporaryDirectory() as scratch:
        pd.DataFrame(table).to_csv(file := Path(scratch, "table.csv"), index=False)
        table.clear()
        assert len(jaxdeg.read(file).units) == units
        ours, theirs = (
            min(seconds(lambda read=read: read(file)) for _ in range(3))
            for read in (jaxdeg.read, pd.read_csv)
        )
    return {"s": ours, "pandas s": theirs, "×": ours / theirs}


SIZES = [(250_000, 4), (1_000_000, 4), (25_000, 50), (25_000, 200), (100_000, 200), (1000, 2000)]
WIDE = [(800, 2000), (20, 16_000)]
