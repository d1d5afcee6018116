"""The public interface is what the reference describes, and nothing released is withdrawn."""

import dataclasses
import inspect
import re

import pytest

import jaxdeg
from jaxdeg.analysis.backtesting import LifeBacktest
from jaxdeg.cli.main import app
from jaxdeg.data.health import HealthIndex
from jaxdeg.decisions.maintenance.policy import Policy
from jaxdeg.decisions.shelf.result import ShelfLife
from jaxdeg.inference.bootstrap import Bootstrap
from jaxdeg.inference.influence import Influence
from jaxdeg.inference.ratio import RatioTest
from jaxdeg.life.lifetime import Lifetime
from jaxdeg.life.state import Normal
from jaxdeg.planning.plan import Plan
from jaxdeg.solvers.maximize import Solution
from jaxdeg.sweeps.runner import Sweep
from tests.support import ROOT

MODULES = {"jaxdeg": jaxdeg, "bayes": jaxdeg.bayes, "plots": jaxdeg.plots}
MODULES["distributions"] = jaxdeg.distributions
RESULTS = [
    jaxdeg.Fit,
    jaxdeg.Posterior,
    Lifetime,
    Bootstrap,
    RatioTest,
    Influence,
    Normal,
    Sweep,
    Plan,
    Solution,
    HealthIndex,
    LifeBacktest,
    Policy,
    ShelfLife,
]
PURE = ["prepare", "refill", "log_likelihood", "simulate", "e_step", "m_step", "outlook"]


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted(x for x in {*dir(kind), *fields} - set(dir(tuple)) if not x.startswith("_"))


def interface():
    """For each public name: its arguments in order, with their defaults; or a command's flags."""
    things = {
        f"{m}.{x}": getattr(module, x) for m, module in MODULES.items() for x in module.__all__
    }
    things |= {f"{k.__name__}.{x}": getattr(k, x, None) for k in RESULTS for x in members(k)}
    things |= {f"Model.{x}": getattr(jaxdeg.Model, x) for x in PURE}
    for name, thing in things.items():
        is_family = isinstance(thing, type) and issubclass(thing, jaxdeg.Model)
        if not (inspect.isfunction(thing) or is_family):
            yield name, []
            continue
        arguments = [
            f"{'' if p.kind == p.KEYWORD_ONLY else f'{at}:'}{p.name}"
            + ("" if p.default is p.empty else f"={p.default!r}".replace(" ", ""))
            for at, p in enumerate(inspect.signature(thing).parameters.values())
            if p.kind != p.VAR_KEYWORD and not p.name.startswith("_")
        ]
        yield name, arguments
    for command in (name for name in app if not name.startswith("-")):
        arguments = app[command].assemble_argument_collection(
            default_parameter=app.default_parameter
        )
        flags = [x for a in arguments if a.show for x in a.names if x.startswith("--")]
        yield f"command.{command}", flags


def test_nothing_released_is_withdrawn_and_nothing_is_released_by_accident():
    lines = (ROOT / "tests" / "fixtures" / "interface.txt").read_text().splitlines()
    assert dict(interface()) == {name: rest for name, *rest in map(str.split, lines)}


@pytest.mark.parametrize("owner", [*MODULES.values(), *RESULTS], ids=lambda x: x.__name__)
def test_the_reference_names_everything_public(owner):
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in owner.__all__ if inspect.ismodule(owner) else members(owner):
        assert re.search(rf"`{name}\b", text), name
