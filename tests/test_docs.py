"""The manual's examples run, and its links lead somewhere."""

import re
import sys
import types

import matplotlib.pyplot as plt
import pytest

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
    text = (ROOT / page).read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
