"""The manual's table of which options combine with which models is true."""

from dataclasses import replace

import numpy as np
import pytest

import jaxdeg
from jaxdeg.contract.preparing import adapted
from jaxdeg.data.design import blank, blank_destructive
from tests.support import ROOT

ROWS = {
    "Inverse Gaussian": jaxdeg.model("ig.M3"),
    "The same, lognormal": jaxdeg.model("ig.M3", random_effect="lognormal"),
    "Gamma": jaxdeg.model("gamma.M3"),
    "Either, behind a gauge": jaxdeg.model("ig.M3", noise=True),
    "Wiener": jaxdeg.model("wiener.M2"),
    "Wiener, behind a gauge": jaxdeg.model("wiener.M2", noise=True),
    "Path": jaxdeg.model("path.linear"),
    "Path, robust": jaxdeg.model("path.linear", robust=True),
    "Path, destructive": jaxdeg.model("path.linear", destructive=True),
    "Blocked": jaxdeg.model("block.both"),
}


def design(model, signals=("value",)):
    if model.name.startswith("block"):
        return blank_destructive(4, [1, 2, 3], 2, signals)
    data = blank(4, [1, 2, 3], signals=signals)
    if model.follows_units:
        return data
    return jaxdeg.read(data.to_frame().assign(unit=np.arange(len(data))), unit="unit")


def laid_out(model, data):
    return adapted(model, data).layout(data)[0]


def censored(model):
    data = design(model)
    return "floor" in laid_out(model, replace(data, censored=1 * (data.time == 3))).marks


PROBES = {
    "Usage": lambda x: jaxdeg.model(x, scales=("time", "usage")),
    "Several signals": lambda x: laid_out(x, design(x, ("a", "b"))),
    "Rounding": lambda x: "width" in laid_out(x, replace(design(x), resolution=(0.5,))).marks,
    "Censoring": censored,
    "Wear failure": lambda x: jaxdeg.model(x, failure="wear"),
    "Sudden failure": lambda x: jaxdeg.model(x, failure="sudden"),
    "Remaining life, inspection": lambda x: x.has_remaining_life,
    "EM": lambda x: x.provides("e_step"),
    "Gibbs": lambda x: x.provides("conjugate_update") and x.is_conjugate,
    "Test plan": lambda x: x.provides("expected_log_likelihood"),
}


def row_of(name):
    def works(probe):
        try:
            return bool(probe(ROWS[name]))
        except jaxdeg.DataError:
            return False

    return f"| {name} | " + " | ".join("yes" if works(x) else "no" for x in PROBES.values()) + " |"


@pytest.mark.parametrize("name", ROWS)
def test_the_table_of_options(name):
    lines = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8").splitlines()
    assert f"| Model | {' | '.join(PROBES)} |" in lines and row_of(name) in lines
