import numpy as np
import pytest

import jaxdeg
from jaxdeg.inference.bootstrap import warn_of_failures
from tests.support import example


def test_the_bootstrap_is_reproducible_and_centred():
    fit = jaxdeg.fit(example("ig.M3", ragged=True), "ig.M3")
    boot = fit.bootstrap(300, seed=1)
    assert (boot.failed, list(boot.params)) == (0, list(fit.params))
    assert (
        abs(boot.params["alpha_t"].mean() - fit.params["alpha_t"])
        < 0.3 * boot.params["alpha_t"].std()
    )
    np.testing.assert_array_equal(
        fit.bootstrap(70, seed=1).params["kappa"], boot.params["kappa"][:70]
    )
    assert not np.isin(fit.bootstrap(70, seed=2).params["kappa"], boot.params["kappa"]).any()


def test_many_failures_warn():
    with pytest.warns(jaxdeg.FitWarning, match=r"2 of 100 refits failed \(2 not identified\)"):
        warn_of_failures(np.array([0] * 98 + [1] * 2))
