"""Compiled code is reused, bounded, safely stored, and never stale."""

import collections
import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import mpmath as mp
import numpy as np
import numpyro.distributions as dist
import pytest

from jaxdeg.bayes.priors import resolve
from jaxdeg.numerics import activity, compiling, gamma, store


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


def test_the_folder_is_bounded_and_keeps_what_is_not_ours(cache, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    paths = [store.entry("thing", str(i)) for i in range(5)]
    (cache / "notes-cache").write_bytes(bytes(9000))
    for age, path in enumerate(paths):
        store.save(path, bytes(1000))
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

    before = maps(range(2, 6))
    assert maps(range(6, 12)) <= before + 2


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
