"""Cores, and sizes for an accelerator. There is none here, so the CPU stands in for one."""

import os
import re
import subprocess
import sys
import threading
from dataclasses import dataclass
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.core.readings import Readings
from jaxdeg.data.limits import on_cores
from jaxdeg.numerics.cores import available_cores
from jaxdeg.numerics.linalg import jacobi
from jaxdeg.numerics.threads import streamed
from jaxdeg.solvers import replicates, width
from jaxdeg.sweeps import chunks, cluster, grid
from jaxdeg.sweeps.config import load
from jaxdeg.sweeps.setting import setting_of
from tests.process.stories import FRAIL, Frail
from tests.support import ROOT, quiet, truth

slow = pytest.mark.slow
DESIGN = {"units": 10, "inspections": 5}
LIFE = {
    "targets": {"threshold": 30, "quantities": ["B10", "R(10)"]},
    "intervals": {"method": "wald"},
}


def set_up(config):
    study = grid.Study.of(load(config, None))
    return study, quiet(setting_of, study, study.points()[0])


def config_of(name, **more):
    return {"model": name, "truth": truth(jaxdeg.model(name)), "design": DESIGN} | more


@dataclass(frozen=True)
class Sorting(replicates.Job):
    """It needs scratch in proportion to its width."""

    is_costly = False

    def __call__(self, inputs, index):
        return jnp.stack([index, jnp.sort(jnp.sin(inputs + index))[7]])

    def cpu_width(self, inputs):
        return 8


@pytest.fixture
def calls(monkeypatch, x64):
    """The width and the count of batches in each call."""
    seen, call = [], replicates._Runner._call

    def noted(self, turn, lanes, first, count):
        seen.append((lanes, count, threading.get_ident()))
        return call(self, turn, lanes, first, count)

    monkeypatch.setattr(replicates._Runner, "_call", noted)
    monkeypatch.setattr(replicates, "_found", type(replicates._found)())
    return seen


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(width, "devices", jax.local_devices)
    return lambda size: monkeypatch.setattr(width, "free_memory", lambda _: size)


def run(start, stop, lanes=None):
    found = replicates.run(Sorting(), np.arange(1000.0), start, stop, lanes)
    assert found[:, 0].tolist() == list(range(start, stop))
    return found


def test_any_span_on_any_cores_gives_the_same(calls):
    whole = run(0, 1000)
    assert len({thread for *_, thread in calls}) == min(available_cores(), len(calls))
    calls.clear()
    with on_cores(1):
        np.testing.assert_array_equal(run(13, 900), whole[13:900])
    assert len({thread for *_, thread in calls}) == 1
    assert run(5, 6, 3).shape == (1, 2)


def test_a_limit_holds_for_its_own_call_alone():
    everywhere, seen = available_cores(), []
    other = threading.Thread(target=lambda: seen.append(available_cores()))
    first, second = on_cores(1), on_cores(1)
    with first, second:
        other.start()
        other.join()
        assert list(streamed(lambda _: available_cores(), [0], 1, True)) == [1]
    assert seen == [everywhere] == [available_cores()]
    with pytest.raises(jaxdeg.DataError, match="cores must be a whole number"):
        jaxdeg.sweep(config_of("ig.M4"), cores=0)


def test_every_thread_of_a_cluster_has_a_chunk_and_one_core():
    study, setting = set_up(config_of("ig.M3", replications=2000))
    assert chunks.remote_capacity().cores == 1
    assert 1000 <= chunks.size(study, setting, chunks.remote_capacity(), 2) < 1100


def test_a_result_on_a_dead_worker_is_not_waited_for():
    def never(*_, timeout):
        raise TimeoutError

    lost = SimpleNamespace(result=never, wait_for_workers=never, status="running")
    with pytest.raises(jaxdeg.DataError, match="lost its workers"), cluster._explained(lost):
        cluster._result(lost, lost)


def test_an_accelerator_computes_little_more_than_it_keeps(calls, accelerator):
    accelerator(2**34)
    run(4090, 4098)
    assert [call[:2] for call in calls] == [(8, 1)]


def test_the_width_follows_the_devices_memory(calls, accelerator):
    accelerator(400_000)
    run(0, 5000)
    widest = max(lanes for lanes, *_ in calls)
    needs = [
        replicates.batches.memory(Sorting(), n * widest, np.arange(1000.0), 0, 1) for n in (1, 4)
    ]
    assert needs[0] <= 200_000 < needs[1]


def test_an_accelerators_width_is_bounded_by_memory_alone():
    assert width.by_memory(lambda n: 1000 * n, 2**34, 2**20) == 2**16
    assert width.by_memory(lambda n: 2**23 * n, 2**34, 2**20) == 1024
    assert width.by_memory(lambda n: 2**17 * n * n, 2**34, 2**20) <= 256
    assert width.by_memory(lambda n: 1000 * n, 2**34, 512) == 512
    assert width.by_memory(lambda n: 2**40 * n, 2**34, 512) == 1


def test_an_accelerator_hands_back_no_more_than_was_asked_for(accelerator, monkeypatch, x64):
    accelerator(2**34)
    sizes, program = [], replicates.batches

    def noted(*given):
        sizes.append((found := program(*given)).size)
        return found

    monkeypatch.setattr(replicates, "batches", noted)
    run(0, 512, 128)
    assert sum(sizes) == 2 * 512


@slow
def test_points_of_one_shape_share_a_program_and_a_batch(calls, accelerator):
    config = config_of("ig.M4", replications=20, **LIFE)
    config["truth"]["gamma"] = [4.0, 5.0, 6.0]
    wanted, built = jaxdeg.sweep(config).replicates(), replicates.batches.built
    accelerator(2**34)
    calls.clear()
    found = jaxdeg.sweep(config).replicates()
    assert [call[:2] for call in calls] == [(64, 1)] and replicates.batches.built <= built + 1
    pd.testing.assert_frame_equal(found, wanted, rtol=1e-6)


@slow
def test_one_small_job_stays_on_the_cpu_and_batches_share_the_devices():
    """Of three host devices, the last plays the CPU and the others two accelerators."""
    script = """
import jax, numpy as np, jaxdeg
from jaxdeg.numerics import compiling
from jaxdeg.solvers import width

truth = {"alpha_t": 1.2, "beta_t": 4.0, "gamma": 5.0}
data = jaxdeg.simulate("ig.M4", truth, units=8, times=range(1, 6))
wanted = jaxdeg.fit(data, "ig.M4").bootstrap(50).params["gamma"]
*cards, host = jax.devices()
compiling._host, width.devices = lambda: host, lambda: cards
double = compiling.quick()(lambda x: 2 * x)
sizes = np.ones(9), np.ones(600_000), jax.device_put(np.ones(9), cards[1])
assert [double(x).device for x in sizes] == [host, *cards]
fit = jaxdeg.fit(data, "ig.M4")
np.testing.assert_allclose(fit.bootstrap(50).params["gamma"], wanted, rtol=1e-6)
config = {"model": "ig.M4", "truth": truth, "design": {"units": 8, "inspections": 5}}
assert jaxdeg.sweep(config, replications=9).devices == ("2 × cpu",)
"""
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=3"
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"XLA_FLAGS": flags}, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize("size", [1, 2, 5, 12])
def test_an_accelerators_eigenvalues_are_lapacks(size, x64):
    halves = np.random.default_rng(size).normal(size=(40, size, size))
    matrices = halves + halves.mT
    matrices[0], matrices[1] = np.eye(size), np.ones((size, size))
    values, vectors = jax.jit(jax.vmap(jacobi))(matrices)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), atol=1e-12)
    np.testing.assert_allclose((vectors * values[:, None]) @ vectors.mT, matrices, atol=1e-12)


def test_the_width_is_halved_when_memory_runs_out(calls, accelerator, monkeypatch):
    call, room = replicates._Runner._call, [4]

    def cramped(self, turn, lanes, first, count):
        if lanes > room[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return call(self, turn, lanes, first, count)

    monkeypatch.setattr(replicates._Runner, "_call", cramped)
    run(3, 300, 32)
    assert {lanes for lanes, *_ in calls} == {4}
    room[0] = 0
    with pytest.raises(jaxdeg.DataError, match="Even one data set"):
        run(0, 10)


def test_a_cpus_batch_narrows_as_the_data_grows():
    blanks = (np.zeros((units, 20)) for units in (10, 100, 50_000))
    each = (Readings(x, {"time": x[:1]}, x, x) for x in blanks)
    assert [width.on_cpu(arrays, jaxdeg.model("ig.M3")) for arrays in each] == [32, 16, 1]


def test_chunks_suit_the_machine_that_runs_them():
    gpu, cpu = chunks.Capacity(8, 1), chunks.Capacity(64, 0)
    fast = set_up(config_of("ig.M4", replications=10**6))
    assert 10 <= 10**6 / chunks.size(*fast, gpu, 1) <= 100
    lengthy = set_up(config_of("ig.M4", method="em", replications=2000))
    assert 256 <= chunks.size(*lengthy, gpu, 4) <= 512
    assert chunks.size(*lengthy, cpu, 1) >= 64 * lengthy[1].program.cpu_width(lengthy[1].inputs)


@slow
def test_a_systems_curve_fits_a_small_device(x64):
    setting = set_up(ROOT / "configs" / "wiener" / "reliability_3.toml")[1]
    each = replicates.batches.memory(setting.program, 2, setting.inputs, 0, 1) // 2
    assert each * width.by_memory(lambda lanes: each * lanes, 2**30, 4096) <= 2**29 < each * 4096


NOISY = {"name": "gamma.M4", "noise": True}
HEATED = {"name": "ig.M3", "stress": {"temp_c": "arrhenius"}}
PATH = {"level": 0.0, "rate": 1.0, "cov": [[0.04]], "noise_sd": 0.3}
PROGRAMS = {
    "story": {"model": Frail(), "truth": FRAIL, "design": DESIGN},
    **{name: config_of(name, **LIFE) for name in ("ig.M3", "gamma.M0")},
    "wiener.M0": config_of("wiener.M0", intervals={"method": "wald"}),
    "block.both": config_of("block.both"),
    "em": config_of("ig.M0", method="em"),
    "bayes": config_of("ig.M3", method="bayes", **LIFE),
    "noise": config_of(
        "gamma.M4", model=NOISY, truth=truth(jaxdeg.model("gamma.M4")) | {"noise_sd": 0.1}
    ),
    "stress": config_of(
        "ig.M3",
        model=HEATED,
        truth=truth(jaxdeg.model("ig.M3")) | {"stress_temp_c": 0.3},
        design=DESIGN | {"stress": {"temp_c": [40, 80]}},
        targets=LIFE["targets"] | {"at": {"temp_c": 25}},
    ),
    "path": {"model": {"name": "path.linear", "random": ["rate"]}, "truth": PATH, "design": DESIGN}
    | LIFE,
}


@pytest.mark.parametrize("name", [pytest.param(x, marks=[slow] * (x != "ig.M3")) for x in PROGRAMS])
def test_the_gpus_program_lowers_without_host_callbacks(x64, name):
    found = set_up(PROGRAMS[name])[1]
    program = jax.jit(
        lambda first: jax.tree.leaves(
            replicates.batches(found.program, 4096, found.inputs, first, 1)
        )
    )
    text = jax.export.export(program, platforms=["cuda"])(np.int64(0)).mlir_module()
    assert "stablehlo.while" in text
    assert "tensor<4096x" in text
    calls = re.findall(r"custom_call @(\w+)", text)
    assert not [name for name in calls if re.search("callback|lapack|syev", name)]
