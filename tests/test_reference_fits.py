"""Every reference maximum, by every method."""

import numpy as np
import pytest

from tests.support import real_fit, reference

# The rest are slow, since each model and method is compiled anew.
QUICK = {
    ("coating.csv", "ig.M0", "power"),
    ("laser.csv", "ig.M3", "power"),
    ("laser.csv", "ig.M4", "linear"),
    ("laser.csv", "gamma.M3", "power"),
    ("laser.csv", "gamma.M4", "linear"),
    ("irled_after_burn_in.csv", "wiener.M0", "power"),
    ("contaminants.csv", "block.both", "linear"),
}


def cases():
    for row in reference("fits"):
        key = (row["data"], row["model"], row["clock"])
        for method in ("auto", "newton", "em", "lbfgs"):
            is_quick = key in QUICK and (method in ("auto", "newton") or key[1] == "ig.M4")
            marks = [pytest.mark.xdist_group("-".join(key))] + [pytest.mark.slow] * (not is_quick)
            yield pytest.param(row, method, id="-".join([*key, method]), marks=marks)


@pytest.mark.parametrize(("row", "method"), list(cases()))
def test_reference_maximum(row, method):
    fit = real_fit(row["data"], row["model"], row["clock"], method)
    assert fit.converged
    assert fit.loglik == pytest.approx(row["loglik"], abs=1e-4)
    assert fit.n_params == row["n_params"]
    assert fit.params.keys() == row["params"].keys()
    for name, expected in row["params"].items():
        scale = np.abs(expected).max()
        if name in ("sigma2", "rate_cv2") and scale < 1e-6:
            assert name in fit.at_boundary
            assert fit.params[name] == 0
        else:
            np.testing.assert_allclose(fit.params[name], expected, rtol=0, atol=1e-3 * scale)
