import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from experiments import published
from jaxdeg.sweeps import config, grid
from tests.support import ROOT, data_path

slow = pytest.mark.slow


@slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").rglob("*.toml")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_every_config_is_valid(path):
    assert grid.Study.of(config.load(path)).points()


@slow
def test_the_authors_files_give_the_tidy_data():
    pytest.importorskip("rdata", reason="needs the experiments extra")
    folder = data_path("as-published")
    pairs = {
        "coating.csv": published.coating(folder),
        "irled_after_burn_in.csv": published.irled(folder, after_burn_in=True),
        "contaminants.csv": published.contaminants(folder),
    }
    for name, data in pairs.items():
        tidy = jaxdeg.read(data_path(name))
        for ours, theirs in zip(
            (data.value, *data.scales.values()), (tidy.value, *tidy.scales.values()), strict=True
        ):
            np.testing.assert_allclose(np.sort(ours), np.sort(theirs), atol=1e-5)


@slow
@pytest.mark.parametrize(
    ("script", "table", "row", "column", "expected"),
    [
        ("inverse_gaussian", "coating_models", "ig.M1", "loglik", -269.92),
        ("wiener", "irled_models", "wiener.M3", "Q", -305.51),
        ("blocked", "contaminants_tests", "kappa = 0", "statistic", 133.17),
    ],
)
def test_the_quick_studies(tmp_path, script, table, row, column, expected):
    pytest.importorskip("rdata", reason="needs the experiments extra")
    flags = ["--quick", "--out", str(tmp_path), "--data", str(data_path("as-published"))]
    done = subprocess.run(
        [sys.executable, "-m", f"experiments.{script}", *flags],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=1800,
    )
    assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / f"{table}.csv", index_col=0).loc[row, column] == pytest.approx(
        expected, abs=0.01
    )
