"""The manual's examples print the figures that it states, and its links lead somewhere."""

import collections
import re
import shlex
import sys
import types

import matplotlib.pyplot as plt
import pytest

from jaxdeg.cli.main import main
from tests.support import ROOT, examples, quiet

NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?")
PAGES = [
    "README.md",
    "CHANGELOG.md",
    *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md"))),
]


@pytest.mark.xdist_group("docs")
@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    """A comment on a `print` states figures after an arrow, to the digits that it shows."""
    import jax

    source, printed = "\n".join(examples(page)), collections.defaultdict(str)

    def note(*things, sep=" "):
        printed[sys._getframe(1).f_lineno] += sep.join(map(str, things)) + "\n"

    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    module.print = note
    try:
        quiet(exec, source, vars(module))
    finally:
        jax.config.update("jax_enable_x64", False)
        plt.close("all")
    claims = [(at, x.partition("→")[2]) for at, x in enumerate(source.splitlines(), 1) if "→" in x]
    assert claims
    for at, claim in claims:
        found = iter(map(float, NUMBER.findall(printed[at])))
        for figure in NUMBER.findall(claim):
            step = 10.0 ** -len(figure.partition(".")[2])
            assert any(abs(x - float(figure)) <= step / 2 for x in found), (claim, printed[at])


@pytest.mark.slow
def test_the_walk_throughs_commands_print_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(examples(page := "docs/walk-through.md")[0], {})
    text = (ROOT / page).read_text(encoding="utf-8")
    steps = re.findall(r"^```sh\njaxdeg (.*?)\n```.*?^```text\n(.*?)^```", text, re.M | re.S)
    assert len(steps) == 4
    for command, shown in steps:
        assert main(shlex.split(command)) == 0
        printed = " ".join(capsys.readouterr().out.split())
        assert all(" ".join(line.split()) in printed for line in shown.splitlines()), printed


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
