import numpy as np
import pandas as pd
import pytest

import jaxdeg
from tests.support import PAPER


def one_unit(values, **columns):
    return jaxdeg.read(
        pd.DataFrame({"unit": "a", "time": range(len(values)), "value": values, **columns})
    )


def test_readings_that_do_not_rise_join_the_next_interval():
    with pytest.warns(jaxdeg.DataWarning, match="2 of 7 .*time 2; unit a at time 3") as caught:
        arrays = jaxdeg.model("ig.M3").prepare(one_unit([0, 2, 1, 2, 3, 4, 5]))
    assert len(caught) == 1
    assert arrays.time.tolist() == [[0, 1, 4, 5, 6]]


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ("ig.M3", one_unit([0, 1, 3]), "Too few readings.*4 parameters.*2 observations"),
        ("ig.M3", one_unit([0]), "Too few readings.*start="),
        ("ig.M0", one_unit(range(9)), "needs a usage column.*usage="),
        ("ig.M3", one_unit([0, 1, 0, 1, 0, 1, 0, 2]), "mostly does not move one way.*Wiener"),
        ("ig.M3u", one_unit(range(4), usage=[0, 1, 1, 2]), "usage does not.*unit a at time 2"),
        ("ig.M0", one_unit(range(4), usage=[0, 1, np.nan, 2]), "missing for unit a at time 2"),
        ("ig.m3", one_unit(range(9)), "Did you mean 'ig.M3'"),
        ("ig.M3", "wear.csv", "call jaxdeg.read first"),
    ],
)
def test_data_that_a_model_cannot_take(model, data, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.fit(data, model)


@pytest.mark.parametrize("option", ["clock", "quadrature", "random_effect", "clok"])
def test_bad_options(option):
    with pytest.raises(jaxdeg.DataError, match="The choices are"):
        jaxdeg.model("ig.M0", **{option: "wrong"})


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (PAPER | {"kapa": 1}, "Did you mean 'kappa'"),
        (PAPER | {"sigma2": -1}, "sigma2 must be 0 or more"),
        (PAPER | {"kappa": [1, 2]}, "kappa must be a number"),
        ({"alpha_t": 1}, "No value for 'beta_t'"),
    ],
)
def test_bad_true_values(params, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.simulate("ig.M0", params, units=2, times=[1, 2], usage=1.0)
