"""Output reaches files, links, pipes and narrow encodings unharmed."""

import ast
import io
import os
import stat
import sys

import pandas as pd

import jaxdeg
from jaxdeg.cli.main import main
from jaxdeg.data.writing import write_text
from tests.support import ROOT


def test_a_mode_a_link_and_a_pipe_stay_what_they_are(tmp_path):
    file, link, pipe = (tmp_path / name for name in ("file", "link", "pipe"))
    file.touch(0o600)
    link.symlink_to(file)
    write_text(link, "new")
    assert (link.is_symlink(), file.read_text()) == (True, "new")
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as end:
        write_text(pipe, "through")
        assert (end.read(), pipe.is_fifo()) == ("through", True)


def test_greek_labels_on_a_windows_code_page(tmp_path, monkeypatch):
    truth = {"alpha_t": 1.2, "beta_t": 4.0, "gamma": 5.0}
    frame = jaxdeg.simulate("ig.M4", truth, units=8, times=range(1, 8)).to_frame()
    frame = frame.assign(unit="Ω" + frame["unit"].astype(str)).rename(columns={"value": "Δ"})
    fit = jaxdeg.fit(jaxdeg.read(frame), "ig.M4")
    fit.save(tmp_path / "fit.json")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["simulate", str(tmp_path / "fit.json")]) == 0
    assert pd.read_csv(io.BytesIO(sys.stdout.buffer.getvalue()))["unit"][0] == "Ω1"
    assert b"clock/gamma" in fit.summary().encode("cp1252")


def test_our_own_words_need_no_wider_code_page():
    """Plots and the patterns that read files are never printed."""
    for path in (ROOT / "jaxdeg").glob("*/**/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {id(x.value) for x in nodes if isinstance(x, ast.Expr)}
        texts = [x.value for x in nodes if isinstance(x, ast.Constant) and id(x) not in docstrings]
        text = "".join(map(str, texts)) * (not {"report", "data"} & {*path.relative_to(ROOT).parts})
        assert text.encode("cp1252", "replace").decode("cp1252") == text, path
