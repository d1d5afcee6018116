import os

import jax
import pytest
from hypothesis import settings

os.environ["JAXDEG_CACHE"] = ""  # commands run by the tests leave no cache behind
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    """For the functional layer. Everyday functions are tested with float64 off."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_programs():
    """Each program maps memory, and a process may hold only so many maps."""
    yield
    jax.clear_caches()
