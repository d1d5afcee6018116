import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from experiments import published, wiener
from jaxdeg.sweeps import config, grid, tables
from tests.support import ROOT, data_path

slow = pytest.mark.slow


def test_a_table_averages_each_kind_and_keeps_the_failures():
    labels = ["mu_b[a]", "mu_b[b]", "corr[level a, rate a]", "corr[level a, rate b]", "mu_a[a]"]
    design = {"point": 0, "units": 10, "inspections": 5, "model": "wiener.M0", "parameter": labels}
    errors = {"rrmse": [0.1, 0.3, 0.5, 0.7, 9], "rrmse_se": [0.01, 0.03, 0.05, 0.07, 9]}
    summary = wiener.by_kind(pd.DataFrame(design | errors | {"failed": 2}))
    assert tables.pivoted(summary, ["rrmse"]).loc[10, "rrmse %"].to_dict() == {
        "mu_b": "20.0 (2.0)",
        "rho_ab within": "50.0 (5.0)",
        "rho_ab between": "70.0 (7.0)",
        "failed": 2,
    }


def test_the_error_of_a_loss_is_its_spread_over_repeated_studies():
    rng, shape = np.random.default_rng(0), (300, 100)
    right = rng.gamma(2.0, 0.05, shape)
    wrong = right + rng.gamma(2.0, 0.025, shape)
    point, replicate = np.indices(shape).reshape(2, -1)
    keys = {"point": point, "units": 30, "true_cov": "", "replicate": replicate}
    parts = [
        pd.DataFrame(keys | {"model": model, "curve_mape": errors.ravel()})
        for model, errors in (("wiener.M0", right), ("wiener.M3", wrong))
    ]
    table = wiener.losses(pd.concat(parts)).query("parameter == 'wiener.M3'")
    assert table["loss %"].mean() == pytest.approx(50, abs=1.5)
    assert table["loss %_se"].mean() == pytest.approx(table["loss %"].std(), rel=0.15)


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
