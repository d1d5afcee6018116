"""The manual's examples run, and its reference is complete."""

import re
import sys
import types

import matplotlib.pyplot as plt
import pytest

import jaxdeg
from tests.support import ROOT, examples, quiet

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md")))]


@pytest.mark.xdist_group("docs")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=[pytest.mark.slow] * (p != "docs/own-model.md"))
        for p in PAGES
        if examples(p)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    import jax

    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    try:
        quiet(exec, "\n".join(examples(page)), vars(module))
    finally:
        jax.config.update("jax_enable_x64", False)
        plt.close("all")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(
        r"\]\(([^)#:]+)(?:#[^)]*)?\)", (ROOT / page).read_text(encoding="utf-8")
    ):
        assert (ROOT / page).parent.joinpath(link).exists(), link


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    methods = [
        name for kind in (jaxdeg.Fit, jaxdeg.Posterior) for name in dir(kind) if name[0] != "_"
    ]
    for name in (*jaxdeg.__all__, *jaxdeg.bayes.__all__, *jaxdeg.plots.__all__, *methods):
        assert re.search(rf"`{name}\b", text), name
