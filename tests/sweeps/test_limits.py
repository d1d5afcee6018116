"""A sweep's intervals, which are found in batches."""

import json
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.inference.many_fits import ManyFits
from jaxdeg.solvers import replicates
from jaxdeg.solvers.status import Status
from jaxdeg.sweeps import limits
from tests.support import ROOT, quiet
from tests.sweeps.test_devices import set_up

slow = pytest.mark.slow
pytestmark = pytest.mark.xdist_group("sweep-limits")
ASKED = ["sigma2", "B10"]


def config_of(method, **more):
    """With so few units, sigma2 is often 0."""
    return {
        "model": "ig.M3",
        "replications": 40,
        "truth": {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.1},
        "design": {"units": 6, "inspections": 10},
        "targets": {"quantities": ["B10"], "threshold": 30},
        "intervals": {"method": method, "replications": 79, "of": ASKED} | more,
    }


@slow
@pytest.mark.parametrize("method", ["wald", "profile", "bc", "t", "calibrated"])
def test_they_are_those_of_confint_whatever_the_chunks(method):
    result = jaxdeg.sweep(config := config_of(method))
    table = result.replicates()
    rows = [*np.flatnonzero(table.boundary)[:2], *np.flatnonzero(~table.boundary)[:2]]
    assert len(rows) == 4 and "kappa:lower" not in table and not result.summary.no_interval.any()
    for row, seed in zip(rows, limits._seeds(set_up(config)[1], rows), strict=True):
        fit = quiet(jaxdeg.fit, result.dataset(row), "ig.M3")
        fit = jaxdeg.Fit(**vars(fit) | {"arrays": fit.model.prepare(fit.data)})  # unpadded
        how = {"method": method, "of": ASKED, "threshold": 30, "replications": 79}
        alone = quiet(fit.confint, **how, seed=int(seed))
        for end in ("lower", "upper"):
            batched = table.loc[row, [f"{x}:{end}" for x in ASKED]].to_numpy(float)
            rtol = 0.02 if method == "calibrated" else 1e-4  # its refits end at a gain of 0.002
            np.testing.assert_allclose(batched, alone[end], rtol=rtol, atol=1e-8)
    again = jaxdeg.sweep(config | {"chunk_size": 7}, cores=1).replicates()
    pd.testing.assert_frame_equal(again, table, check_exact=True)


@slow
def test_failed_refits_are_made_again(monkeypatch):
    whole, run = jaxdeg.sweep(config_of("bc"), replications=3).replicates(), ManyFits.run

    def failing(*args, **options):
        status, (values, errors) = run(*args, **options)
        status[:, ::2], values[:, ::2] = Status.STALLED, -1.0
        return status, (values, errors)

    monkeypatch.setattr(ManyFits, "run", failing)
    pd.testing.assert_frame_equal(jaxdeg.sweep(config_of("bc"), replications=3).replicates(), whole)


@slow
def test_axes_go_one_by_one():
    result = jaxdeg.sweep(config_of("axes"), replications=3)
    fit = quiet(jaxdeg.fit, result.dataset(2), "ig.M3")
    alone = quiet(fit.confint, method="axes", of="B10", threshold=30)
    assert result.replicates()["B10:lower"][2] == pytest.approx(alone["lower"].item(), rel=1e-3)


@slow
def test_one_side():
    both = jaxdeg.sweep(config_of("profile", level=0.9)).replicates()
    lower = jaxdeg.sweep(config_of("profile", side="lower")).replicates()
    np.testing.assert_allclose(lower["B10:lower"], both["B10:lower"], rtol=1e-9)
    assert (lower["B10:upper"] == np.inf).all()


@slow
def test_a_version_4_folder_opens_and_extends(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "sweep-v4", tmp_path / "old")
    stored = pd.read_parquet(folder / "replicates")
    config = json.loads((folder / "manifest.json").read_text())["config"]
    extended = quiet(jaxdeg.sweep, config, folder, replications=12).replicates()
    pd.testing.assert_frame_equal(extended[:8], stored)
    np.testing.assert_allclose(
        jaxdeg.sweep(config).replicates()["B10:lower"], stored["B10:lower"], rtol=1e-5
    )


@slow
def test_a_version_5_folder_opens_and_extends(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "sweep-v5", tmp_path / "old")
    stored = pd.read_parquet(folder / "replicates")
    config = json.loads((folder / "manifest.json").read_text())["config"]
    result = quiet(jaxdeg.sweep, config, folder, replications=6)
    pd.testing.assert_frame_equal(result.replicates()[:4], stored)
    assert (result.summary["failed_refits"] == result.replicates()["failed_refits"].sum()).all()


@slow
def test_every_stage_lowers_for_a_gpu(monkeypatch):
    run, texts = replicates.run, {}

    def lowering(job, inputs, *rest):
        if (stage := type(getattr(job, "job", None)).__name__) not in {"NoneType", *texts}:
            leaves, tree = jax.tree.flatten(inputs)
            program = jax.jit(
                lambda *x: jax.tree.leaves(replicates.batches(job, 8, tree.unflatten(x), 0, 1))
            )
            texts[stage] = jax.export.export(program, platforms=["cuda"])(*leaves).mlir_module()
        return run(job, inputs, *rest)

    monkeypatch.setattr(replicates, "run", lowering)
    for method in ("t", "calibrated"):
        jaxdeg.sweep(config_of(method))
    assert len(texts) == 5
    assert not [x for x, text in texts.items() if "callback" in text or "@lapack" in text]


def test_an_unknown_quantity_is_refused():
    with pytest.raises(jaxdeg.DataError, match=r"of names 'B01'.*B10"):
        jaxdeg.sweep(config_of("wald", of="B01"))


@slow
def test_a_chance_has_the_limits_of_confint_where_life_is_sharp():
    """Without a spread of rates and with little diffusion, R(t) is all but a step."""
    config = {
        "model": "ig.M3",
        "replications": 6,
        "truth": {"alpha_t": 1.0, "beta_t": 400.0, "kappa": 400.0, "sigma2": 0.0},
        "design": {"units": 6, "inspections": 10},
        "targets": {"quantities": ["R(30)", "R(29)"], "threshold": 30},
        "intervals": {"method": "profile", "of": ["R(30)", "R(29)"]},
    }
    result = jaxdeg.sweep(config)
    table = result.replicates()
    for row in range(6):
        fit = quiet(jaxdeg.fit, result.dataset(row), "ig.M3")
        alone = quiet(fit.confint, method="profile", of=["R(30)", "R(29)"], threshold=30)
        for end in ("lower", "upper"):
            batched = table.loc[row, [f"R(30):{end}", f"R(29):{end}"]].to_numpy(float)
            np.testing.assert_allclose(batched, alone[end], atol=2e-3, equal_nan=False)
