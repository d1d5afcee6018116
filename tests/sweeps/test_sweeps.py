import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import filelock
import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.solvers import replicates
from jaxdeg.sweeps import config as configs
from jaxdeg.sweeps import grid
from jaxdeg.sweeps.setting import dataset, setting_of
from tests.support import PAPER, ROOT, quiet

slow = pytest.mark.slow
TRUTH = {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.5}
SMALL = {
    "model": "ig.M3",
    "replications": 100,
    "seed": 1,
    "truth": TRUTH,
    "design": {"units": 10, "inspections": 20},
}
TOML = """model = "ig.M3"\nreplications = 3000\nseed = 1\nchunk_size = 16
truth = { alpha_t = 1.2, beta_t = 4.0, kappa = 5.0, sigma2 = 0.5 }
design = { units = 10, inspections = 20 }"""


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("timed out")


@pytest.mark.xdist_group("small-sweep")
class TestSmallSweep:
    def test_the_summary_describes_the_replicates(self, tmp_path):
        result = jaxdeg.sweep(SMALL, tmp_path)
        error = pd.read_parquet(tmp_path / "replicates")["kappa"] - 5
        row = pd.read_csv(tmp_path / "summary.csv").set_index("parameter").loc["kappa"]
        expected = [10, 20, 5, error.mean(), error.sem(), (error**2).mean() ** 0.5 / 5, 0]
        np.testing.assert_allclose(
            row[["units", "inspections", "truth", "bias", "bias_se", "rrmse", "failed"]].astype(
                float
            ),
            expected,
        )
        again = jaxdeg.fit(result.dataset(37), "ig.M3")
        assert again.params["kappa"] == pytest.approx(result.replicates().kappa[37], rel=1e-7)

    def test_results_depend_on_neither_chunks_nor_extension_nor_the_rest_of_the_grid(
        self, tmp_path
    ):
        whole = jaxdeg.sweep(SMALL).replicates()
        jaxdeg.sweep(SMALL | {"chunk_size": 7}, tmp_path, replications=45)
        stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("replicates/*")}
        pd.testing.assert_frame_equal(
            jaxdeg.sweep(SMALL, tmp_path).replicates(), whole, check_exact=True
        )
        assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
        assert len(jaxdeg.sweep(SMALL, tmp_path, replications=10).replicates()) == 10
        compiled = replicates.batches.built
        wider = jaxdeg.sweep(SMALL | {"truth": TRUTH | {"kappa": [4.0, 5.0]}})
        np.testing.assert_array_equal(wider.replicates(1).kappa, whole.kappa)
        assert replicates.batches.built == compiled

    def test_folders_in_use_are_refused(self, tmp_path):
        jaxdeg.sweep(SMALL, tmp_path / "a")
        with pytest.raises(jaxdeg.DataError, match="different sweep: seed"):
            jaxdeg.sweep(SMALL | {"seed": 2}, tmp_path / "a")
        with (
            filelock.FileLock(tmp_path / "a" / ".lock"),
            pytest.raises(jaxdeg.DataError, match="Another run"),
        ):
            jaxdeg.sweep(SMALL, tmp_path / "a")
        with pytest.raises(jaxdeg.DataError, match="holds no sweep"):
            jaxdeg.sweep(SMALL, tmp_path)
        assert os.listdir(tmp_path) == ["a"]

    def test_a_version_1_folder_opens_and_extends(self, tmp_path):
        folder = shutil.copytree(ROOT / "tests" / "fixtures" / "sweep-v1", tmp_path / "old")
        stored, config = (
            pd.read_parquet(folder / "replicates"),
            json.loads((folder / "manifest.json").read_text())["config"],
        )
        extended = quiet(jaxdeg.sweep, config, folder, replications=20).replicates()
        assert len(extended) == 20
        np.testing.assert_array_equal(extended.kappa[:8], stored.kappa)

    @slow
    def test_a_killed_run_on_two_cores_resumes_to_the_same_result(self, tmp_path):
        (tmp_path / "c.toml").write_text(TOML)
        command = [
            sys.executable,
            "-m",
            "jaxdeg",
            "sweep",
            "c.toml",
            "--out",
            "out",
            "--cores",
            "2",
        ]
        with subprocess.Popen(command, cwd=tmp_path) as process:
            wait_for(lambda: len(list(tmp_path.glob("out/replicates/0*"))) > 3)
            process.kill()
        assert not (tmp_path / "out" / "summary.csv").exists()
        assert (
            subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300).returncode == 0
        )
        unbroken = [*command[:-3], "whole", *command[-2:]]
        assert (
            subprocess.run(unbroken, cwd=tmp_path, capture_output=True, timeout=300).returncode == 0
        )
        resumed, whole = (
            jaxdeg.sweep(tmp_path / "c.toml", tmp_path / x).replicates() for x in ("out", "whole")
        )
        pd.testing.assert_frame_equal(resumed, whole, check_exact=True)
        on_one_core = jaxdeg.sweep(SMALL, replications=3000, cores=1).replicates()
        pd.testing.assert_frame_equal(resumed, on_one_core, check_exact=True)

    @slow
    @pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
    def test_a_cluster_survives_a_killed_worker(self, tmp_path):
        from distributed import Client, LocalCluster

        options = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        }
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
            Client(cluster) as client,
        ):
            victim, seen = next(iter(client.run(os.getpid).values())), []

            def kill():
                wait_for(lambda: len(list(tmp_path.glob("replicates/0*"))) > 3)
                os.kill(victim, signal.SIGKILL)
                seen.append(len(list(tmp_path.glob("replicates/0*"))))

            killer = threading.Thread(target=kill)
            killer.start()
            result = jaxdeg.sweep(
                SMALL | {"chunk_size": 16},
                tmp_path,
                replications=1600,
                scheduler=cluster.scheduler_address,
            )
            killer.join()
        assert seen[0] < 100
        pd.testing.assert_frame_equal(
            result.replicates(),
            jaxdeg.sweep(SMALL, replications=1600).replicates(),
            check_exact=True,
        )

    @slow
    def test_a_lost_scheduler_is_named_and_the_sweep_resumes(self, tmp_path):
        script = (
            "import time, distributed\n"
            "with distributed.LocalCluster(n_workers=0, host='127.0.0.1', protocol='tcp://',"
            " processes=False, dashboard_address='127.0.0.1:0') as cluster:\n"
            "    print(cluster.scheduler_address, flush=True); time.sleep(300)"
        )
        config = str(ROOT / "configs" / "example.toml")
        command = [sys.executable, "-m", "jaxdeg", "sweep", config, "--out", str(tmp_path / "o")]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", script], **pipes) as scheduler:
            try:
                address = scheduler.stdout.readline().strip()
                with subprocess.Popen([*command, "--scheduler", address], **pipes) as run:
                    wait_for((tmp_path / "o" / "manifest.json").exists)
                    time.sleep(5)
                    scheduler.kill()
                    said = run.communicate(timeout=200)[1]
            finally:
                scheduler.kill()
        assert run.returncode == 2
        assert "scheduler" in said.splitlines()[-1]
        assert "Traceback" not in said
        assert len(jaxdeg.sweep(config, tmp_path / "o", replications=8).replicates(0)) >= 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replicatons": 5}, "Unknown key replicatons. Did you mean 'replications'"),
        ({"design": {"unit": 5, "inspections": 5}}, r"\[design\] unit. Did you mean 'units'"),
        ({"design": {"units": 5, "inspections": 5, "seed": 1}}, "belongs at the top"),
        (
            {"design": {"units": 5, "inspections": 5, "schedule": "longtail"}},
            "Did you mean 'long_tail'",
        ),
        ({"design": {"units": 0, "inspections": 5}}, r"\[design\] units.*1"),
        ({"design": {"units": 5, "inspections": 5, "specimens": 2}}, "does not take specimens"),
        ({"design": {"units": 1, "inspections": 2}}, "Too few readings"),
        ({"truth": TRUTH | {"sigma": 1}}, "Did you mean 'sigma2'"),
        ({"truth": TRUTH | {"kappa": [5, -1]}}, "kappa must be positive"),
        ({"fit": ["ig.M9"]}, "no model 'ig.M9'"),
        ({"model": "no.such:Model"}, "Cannot import"),
        ({"targets": {"quantities": ["B10"]}}, "needs a threshold"),
    ],
)
def test_a_bad_config_is_refused_before_anything_runs(tmp_path, change, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.sweep(SMALL | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def setting(config, point=0):
    study = grid.Study.of(configs.load(config))
    return setting_of(study, study.points()[point])


@slow
def test_schedules_and_usage():
    design = {
        "units": 400,
        "inspections": 4,
        "length": 8,
        "schedule": ["long_tail", "early-tail", "irregular"],
        "usage": "per_unit",
    }
    sets = [
        dataset(setting({"model": "ig.M0", "truth": PAPER, "design": design}, point), 3)
        for point in range(3)
    ]
    assert [data.only(2).time.tolist() for data in sets[:2]] == [
        [0, 0.5, 2, 4.5, 8],
        [0, 3.5, 6, 7.5, 8],
    ]
    assert sets[2].time.max() == pytest.approx(8) and np.ptp(np.diff(sets[2].only(1).time)) > 0.01
    rates = np.diff(sets[2].usages["usage"].reshape(400, 5)) / np.diff(sets[2].time.reshape(400, 5))
    np.testing.assert_allclose([rates.mean(), rates.var()], 10, rtol=0.15)


@slow
@pytest.mark.parametrize(
    ("name", "params", "units", "inspections", "expected"),
    [
        ("ig.M3", TRUTH, 10, 20, [1.2, 6.6, 7.1, 49]),
        ("ig.M3", TRUTH, 50, 40, [0.34, 2.1, 2.5, 21]),
        ("ig.M0", PAPER, 30, 20, [2.7, 14.5, 7.5, 15.9, 4.0, 27.7]),
        ("ig.M0", PAPER, 50, 40, [0.83, 4.7, 1.7, 7.5, 2.6, 20.5]),
    ],
)
def test_reference_errors(name, params, units, inspections, expected):
    """Within 4 Monte Carlo errors (ours, and the reference's from 8,192 runs) plus rounding."""
    design = {"units": units, "inspections": inspections}
    table = jaxdeg.sweep(
        {"model": name, "replications": 32768, "truth": params, "design": design}
    ).summary
    rounding = [0.5 * 10.0 ** -len(str(x).partition(".")[2]) for x in expected]
    assert (np.abs(100 * table.rrmse - expected) < 400 * 5**0.5 * table.rrmse_se + rounding).all()
    assert table.failed[0] <= 3


@slow
def test_several_estimators_targets_and_intervals():
    fits = ["ig.M3", "ig.M4", {"method": "bayes", "label": "Bayes"}]
    extra = {
        "fit": fits,
        "bayes": {"warmup": 150, "draws": 200},
        "intervals": {},
        "targets": {"threshold": 30, "quantities": ["B10"], "curve": True},
    }
    table = quiet(jaxdeg.sweep, SMALL | extra).summary.set_index(["model", "parameter"])
    assert table.coverage["ig.M3", "alpha_t"] > 0.87 < table.coverage["Bayes", "B10"]
    assert table.coverage["ig.M4", "B10"] < 0.5
    assert table.bias["ig.M4", "curve_rmse"] > table.bias["ig.M3", "curve_rmse"]
    assert np.isnan(table.truth["ig.M4", "gamma"])


@slow
def test_failed_fits_are_kept_and_counted():
    params = {"mu_a": [0], "mu_b": [1], "cov": [[0, 0], [0, 0.01]], "sigma2": [0.12]}
    with pytest.warns(jaxdeg.FitWarning, match="fits failed"):
        result = jaxdeg.sweep(SMALL | {"model": "wiener.M2", "truth": params, "fit": "ig.M4"})
    assert 0 < result.summary.failed[0] == result.replicates().gamma.isna().sum() < 100
