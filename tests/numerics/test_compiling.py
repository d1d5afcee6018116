"""Compiled code is reused, bounded, safely stored, and never stale."""

import collections
import dataclasses
import gc
import os
import subprocess
import sys
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxdeg
from jaxdeg.bayes.priors import resolve
from jaxdeg.core.parameters import Transform
from jaxdeg.numerics import activity, compiling, gamma, store, threads, unbatching
from jaxdeg.numerics.calls import one_call
from jaxdeg.numerics.describing import describe
from tests.support import example, truth


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXDEG_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def compilations(monkeypatch):
    events = []
    monkeypatch.setattr(activity, "listeners", [lambda begins: begins and events.append(1)])
    return events


def _power(exponent, x):
    return {"power": x**exponent}


def cube():
    """As a new process would: nothing of an earlier call is in memory."""
    return compiling.quick(0)(_power)(3, np.arange(3, dtype=np.float32))["power"].tolist()


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:-1] + b"?", lambda b: b""]
)
def test_a_damaged_entry_is_replaced(cache, compilations, damage):
    assert (cube(), cube(), len(compilations)) == ([0, 1, 8], [0, 1, 8], 1)
    [entry] = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert (cube(), cube(), len(compilations)) == ([0, 1, 8], [0, 1, 8], 2)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
@pytest.mark.parametrize("opened", ["folder", "parent", "entry"])
def test_nothing_is_loaded_from_where_others_can_write(cache, compilations, opened):
    cube()
    {"folder": cache, "parent": cache.parent, "entry": next(cache.iterdir())}[opened].chmod(0o777)
    if opened == "entry":
        cube()
    else:
        with pytest.warns(UserWarning, match="other users can write"):
            cube()
    assert len(compilations) == 2


@pytest.mark.parametrize("part", ["_SOURCE", "_setting"])
def test_other_source_versions_or_processors_share_nothing(cache, compilations, monkeypatch, part):
    assert store._processor().encode("unicode_escape") in store._setting()
    assert jax.__version__.encode() in store._setting()
    cube()
    monkeypatch.setattr(store, part, b"other" if part == "_SOURCE" else lambda: b"other")
    cube()
    assert len(compilations) == 2


def test_only_flags_that_are_not_overridden_make_new_entries(cache, compilations, monkeypatch):
    cube()
    flags = os.environ.get("XLA_FLAGS", "")
    for added, count in (("backend_optimization_level=2", 1), ("cpu_enable_fast_math=false", 2)):
        monkeypatch.setenv("XLA_FLAGS", f"{flags} --xla_{added}")
        cube()
        assert len(compilations) == count


def test_the_folder_is_bounded_and_keeps_what_is_not_ours(cache, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    paths = [store.entry("thing", str(i)) for i in range(5)]
    (cache / "notes-cache").write_bytes(bytes(9000))
    for age, path in enumerate(paths):
        store.save(path, np.random.default_rng(age).bytes(1000))  # which cannot be compressed
        os.utime(path, (age, age))
    assert set(cache.iterdir()) == {*paths[2:], cache / "notes-cache"}


def test_a_users_function_is_never_served_stale_code(cache):
    def apply(function, x):
        return function(x)

    for factor in (2, 3, 2):
        clock = lambda x, factor=factor: factor * x  # noqa: E731  one name, and other code
        assert compiling.quick(0)(apply)(clock, np.float32(5)) == 5 * factor
    assert len(list(cache.iterdir())) == 2


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
@pytest.mark.parametrize(("name", "value"), [("KEPT", 2), ("_share_of_maps", lambda: 0.9)])
def test_programs_are_released_when_too_many_or_too_large(monkeypatch, name, value):
    monkeypatch.setenv("JAXDEG_CACHE", "")
    assert 0 < compiling._share_of_maps() < 1
    monkeypatch.setattr(compiling, name, value)
    monkeypatch.setattr(compiling, "_LEAST_KEPT", 3)
    monkeypatch.setattr(compiling, "_slots", collections.OrderedDict())
    program = compiling.full(0)(_power)

    def maps(exponents):
        for exponent in exponents:
            program(exponent, np.ones(3, np.float32))
        gc.collect()
        return Path("/proc/self/maps").read_text().count("r-xp")

    gc.freeze()  # or each collection searches all that earlier tests have left
    try:
        before = maps(range(2, 6))
        assert maps(range(6, 12)) <= before + 2
    finally:
        gc.unfreeze()


SCALE = {"factor": 2.0}


def _apply(function, x):
    return function(x)


def test_a_changed_constant_is_noticed(cache, monkeypatch):
    offset, program = np.zeros(1, np.float32), compiling.quick(0)(_apply)

    def helper(x):
        return SCALE["factor"] * x

    def curve(x):
        return helper(x) + offset[0]

    assert [program(curve, np.float32(5)) for _ in range(2)] == [10, 10] and program.built == 1
    monkeypatch.setitem(SCALE, "factor", 3.0)
    assert program(curve, np.float32(5)) == 15
    offset += 1
    assert program(curve, np.float32(5)) == 16


def _scaled(total, _):
    return total * int(os.environ["FACTOR"]), None


def test_any_change_is_noticed_and_no_change_compiles_nothing(monkeypatch, compilations):
    """JAX itself remembers the trace of a loop's body, and of a jitted helper."""
    monkeypatch.setenv("JAXDEG_CACHE", "")
    program, helper = compiling.quick(0)(_apply), jax.jit(lambda x: _scaled(x, None)[0])

    def curve(x):
        return jax.lax.scan(_scaled, helper(x), length=1)[0]

    for factor in (2, 2, 3):
        monkeypatch.setenv("FACTOR", str(factor))
        assert program(curve, np.float32(5)) == 5 * factor**2
        assert jax.vmap(lambda x: program(curve, x))(np.ones(1, np.float32)) == factor**2
    assert program.built == 2


def test_a_users_code_is_traced_once_in_a_call():
    program, traces = compiling.quick(0)(_apply), []

    def curve(x):
        traces.append(None)
        return x

    for count in (1, 2):
        with one_call():
            threads.in_threads(lambda x: program(curve, x), np.arange(4.0))
        assert len(traces) == count


@pytest.mark.parametrize(
    "function",
    [
        jnp.linalg.cholesky,
        jnp.linalg.eigvalsh,
        lambda x: jnp.linalg.solve(x, x[..., :1] + 1),
        jax.grad(lambda x: jnp.linalg.slogdet(x)[1].sum()),
        lambda x: jax.lax.cond(x.sum() > 0, jnp.linalg.inv, lambda x: x, x),
    ],
)
@pytest.mark.skipif(not unbatching.MAY_HANG, reason="this JAX shares no batch among its threads")
def test_lapack_gets_one_matrix_at_a_time(function, x64):
    roots = np.random.default_rng(0).normal(size=(2, 3, 4, 6))
    matrices = roots @ roots.mT
    looped = jax.jit(unbatching.unbatched(jax.make_jaxpr(function)(matrices)))
    calls = [x for x in looped.lower(matrices).as_text().splitlines() if "@lapack" in x]
    assert calls and not any("tensor<2x3x" in x or "tensor<6x" in x for x in calls)
    np.testing.assert_allclose(looped(matrices)[0], function(matrices), rtol=1e-10)


@pytest.mark.parametrize("cause", ["edited", "cleared", "no files"])
def test_code_that_may_differ_from_the_files_is_traced_afresh(cache, monkeypatch, cause):
    def program(factor):
        return compiling.quick()(lambda x: factor * x)(np.float32(1))  # as after a reload

    monkeypatch.setattr(compiling, "_distrusted", threading.Event())
    assert program(2) == 2
    if cause == "cleared":
        compiling._distrusted.set()
    else:
        monkeypatch.setattr(store, "_STAMPS", [(0, 0)] * (cause == "edited"))
    assert program(3) == 3


def test_every_setting_of_jax_and_every_version_is_in_the_key(cache, monkeypatch):
    def drawn():
        return compiling.quick()(lambda x: jax.random.uniform(jax.random.key(x)))(np.int32(1))

    jax.config.update("jax_random_seed_offset", 1)
    try:
        moved = drawn()
    finally:
        jax.config.update("jax_random_seed_offset", 0)
    assert moved != drawn() == jax.random.uniform(jax.random.key(1))
    for module in (np, jaxdeg):
        monkeypatch.setattr(module, "__version__", "99.9")
    assert b"99.9" in store._setting() and store._source() != store._SOURCE


@pytest.mark.parametrize("content", [7, ((b"", None, None), [("tpu", 0)], None)])
def test_an_entry_that_will_not_load_is_compiled_again(cache, content):
    cube()
    store.save(next(cache.iterdir()), content)
    assert cube() == [0, 1, 8]


def test_a_program_is_loaded_onto_the_device_that_it_was_built_for(
    cache, compilations, monkeypatch
):
    cube()
    devices = jax.devices
    monkeypatch.setattr(jax, "devices", lambda kind=None: devices(kind) if kind else [])
    assert (cube(), len(compilations)) == ([0, 1, 8], 1)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_new_folders_are_private_under_any_umask(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXDEG_CACHE", str(tmp_path / "a" / "b"))
    before = os.umask(0o002)
    try:
        assert store.folder().parent.stat().st_mode & 0o777 == 0o700
    finally:
        os.umask(before)


@pytest.mark.parametrize("effort", ["quick", "full"])
def test_a_wide_batch_of_gradients_is_compiled_rightly(effort, x64):
    """With XLA's default options, jaxlib 0.10.2 gets one of these sums wrong."""
    model = jaxdeg.model("ig.M4")
    arrays, params = model.prepare(example(model, units=3, inspections=2)), truth(model)
    transform, keys = (
        Transform(model.parameters(arrays)),
        jax.random.split(jax.random.key(0), 40_000),
    )

    def score(key):
        drawn = model.simulate(key, params, arrays)
        return jax.grad(lambda x: model.log_likelihood(transform.params(x), drawn))(theta)

    theta, batch = (
        transform.coordinates(params),
        jax.jit(jax.vmap(score), compiler_options=compiling.options(effort)),
    )
    np.testing.assert_allclose(batch(keys)[:5], batch(keys[:5]), rtol=1e-8)


def test_a_prior_with_no_hash_has_no_description():
    @dataclasses.dataclass
    class Prior:
        mean: float

        def __call__(self, params):
            return dist.Normal(self.mean)

    words, foreign = describe(resolve({"a": Prior(1.0)}, ["a"]))
    assert words is None and foreign


def test_equal_priors_are_one_static_argument():
    def priors(high):
        return resolve({"a": dist.Uniform(0.5, high), "b": dist.TruncatedNormal(low=0)}, ["a", "b"])

    assert len({priors(2), priors(2), priors(2.5)}) == 2


@pytest.mark.slow
def test_a_second_run_loads_everything_and_compiles_nothing(tmp_path):
    script = """
import jax.monitoring, jaxdeg
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
truth = {"mu_a": 1, "mu_b": 2, "cov": [[1, 0], [0, 0.1]], "sigma2": 1}
fit = jaxdeg.fit(jaxdeg.simulate("wiener.M0", truth, units=12, times=range(1, 9)), "wiener.M0")
limits = fit.confint(of="B10", threshold=20, method="profile")
print(sum("backend_compile" in name for name in events), limits.iloc[0, :3].tolist())
"""
    environment = os.environ | {"JAXDEG_CACHE": str(tmp_path / "cache")}
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
        for _ in range(2)
    )
    assert int(first.split()[0]) > 3
    assert second.split() == ["0", *first.split()[1:]]


def test_log_gamma_and_its_derivatives_match_mpmath(x64):
    x = np.append(np.geomspace(1e-9, 1e15, 60), [1, 2, 7.999999, 8, 1e-100, 1e100])
    slope = jax.grad(gamma.log_gamma)
    found = jax.jit(jax.vmap(lambda x: (gamma.log_gamma(x), slope(x), jax.grad(slope)(x))))(x)
    exact = (mp.loggamma, mp.digamma, lambda x: mp.polygamma(1, x))
    for ours, function in zip(found, exact, strict=True):
        np.testing.assert_allclose(ours, [float(function(v)) for v in x], rtol=1e-13, atol=1e-14)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_process_is_refused_and_does_not_hang():
    script = """
import os, numpy as np
from jaxdeg.numerics import compiling
double = compiling.quick()(lambda x: 2 * x)
double(np.float32(1))
if os.fork() == 0:
    try:
        double(np.float32(1))
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert b'get_context("spawn")' in done.stdout
