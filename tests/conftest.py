import atexit
import gc
import os
import shutil
import tempfile

import jax
import pytest
from hypothesis import settings

if "JAXDEG_CACHE" not in os.environ:  # the workers share a cache that starts empty and is removed
    os.environ["JAXDEG_CACHE"] = tempfile.mkdtemp(prefix="jaxdeg-tests-")
    atexit.register(shutil.rmtree, os.environ["JAXDEG_CACHE"], ignore_errors=True)
gc.set_threshold(200_000, 20, 100)  # tracing makes millions of lasting objects
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--light-compile", action="store_true", help="compile the slow tests cheaply too"
    )


def pytest_configure(config):
    """The quick tests run little code for long, so they compile all of it cheaply."""
    is_light = config.getoption("light_compile", False)
    if is_light or config.option.markexpr == "not slow":
        flags = f"--xla_backend_optimization_level={is_light:d}"
        flags += " --xla_llvm_disable_expensive_passes=true"
        if jax.__version_info__ < (0, 11):
            flags += " --xla_cpu_use_fusion_emitters=false"
        os.environ.setdefault("XLA_FLAGS", flags)


@pytest.fixture
def x64():
    """For the functional layer. Everyday functions are tested with float64 off."""
    with jax.enable_x64(True):
        yield
