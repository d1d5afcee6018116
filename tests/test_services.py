"""In a service or a notebook: several threads at once, Ctrl-C, and awkward places to write."""

import errno
import functools
import io
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import matplotlib
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxdeg
from jaxdeg.data import alerts
from jaxdeg.data.writing import write_text
from jaxdeg.numerics import progress, threads
from tests.support import example


def workbook(path, seed):
    """Each has a falling reading in a unit of its own, and a name that openpyxl warns of."""
    frame = example("ig.M3", seed=seed).to_frame()[["unit", "time", "value"]]
    frame["unit"] = [f"plant{seed}-{x}" for x in frame["unit"]]
    frame.loc[5, "value"] = frame.loc[4, "value"] - 0.01
    frame.to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    book._named_styles.clear()
    book.save(path)
    return path


@pytest.mark.slow
def test_threads_get_what_they_would_alone(tmp_path):
    def job(seed, name):
        with alerts.gathered() as found:
            fit = jaxdeg.fit(jaxdeg.read(files[seed]), "ig.M3")
            left = fit.remaining_lives(60).to_csv()
            ax = jaxdeg.plots.paths(fit, 60, ax=Figure().subplots())
            jaxdeg.write_report(fit, page := tmp_path / f"{name}{seed}.html", 60, method="wald")
        drawn = [line.get_xydata().tobytes() for line in ax.lines]
        return fit.loglik, left, drawn, page.read_text(), sorted(map(str, found))

    files = [workbook(tmp_path / f"{seed}.xlsx", seed) for seed in range(4)]
    with pytest.warns(UserWarning, match="no default style"):
        openpyxl.load_workbook(files[0])
    alone = [job(seed, "alone") for seed in range(4)]
    before = list(warnings.filters), warnings.showwarning, dict(matplotlib.rcParams)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(job, range(4), ["together"] * 4))
    for ours, theirs in zip(together, alone, strict=True):
        assert [x == y for x, y in zip(ours, theirs, strict=True)] == [True] * 5
    assert (warnings.filters, warnings.showwarning, dict(matplotlib.rcParams)) == before
    assert "plant1" in " ".join(alone[1][-1]) and "plant0" not in alone[1][-2]


def test_overlapping_calls_leave_the_filters_as_they_were():
    before, first, second = list(warnings.filters), alerts.muted("a"), alerts.muted("b")
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    warnings.warn("b", stacklevel=1)
    second.__exit__(None, None, None)
    assert warnings.filters == before


def test_a_list_of_filters_that_another_library_left_behind_is_put_back():
    @alerts.issuing
    def verb():
        warnings.catch_warnings().__enter__()
        warnings.simplefilter("ignore", UserWarning)

    before = list(warnings.filters)
    verb()
    assert warnings.filters == before


def test_a_verb_issues_each_finding_once_and_at_its_caller():
    @alerts.issuing
    def verb():
        threads.in_threads(lambda _: alerts.issue(jaxdeg.FitWarning("same")), range(4))

    with pytest.warns(jaxdeg.FitWarning) as caught:
        verb()
    assert [x.filename for x in caught] == [__file__]


def test_the_package_never_swaps_the_filters():
    sources = Path(jaxdeg.__file__).parent.rglob("*.py")
    assert not [x for x in sources if "catch_warnings(" in x.read_text(encoding="utf-8")]


def test_a_caller_that_gives_up_does_not_wait_and_its_threads_stop():
    began, release, stopped = (threading.Event() for _ in range(3))

    def work(item):
        if item == 0:
            began.wait(60)
            raise KeyboardInterrupt
        began.set()
        release.wait(60)
        with pytest.raises(CancelledError):
            threads.stop_if_abandoned()
        stopped.set()

    with pytest.raises(KeyboardInterrupt):
        list(threads.streamed(work, range(2), 2))
    assert not stopped.is_set()
    release.set()
    assert stopped.wait(60)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_ends_an_endless_run_of_chains(tmp_path):
    script = """
import threading, jaxdeg
from jaxdeg.bayes import chains
from tests.support import example
take = chains.host_take
chains.host_take = lambda *args: print("running", flush=True) or take(*args)
try:
    jaxdeg.sample(example("ig.M4"), "ig.M4", draws=10**7, chains=2)
except KeyboardInterrupt:
    for thread in threading.enumerate():
        if thread.name.startswith("jaxdeg"):
            thread.join()
    print("stopped")
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120)[0].split()[-1] == b"stopped"


def test_one_bar_shows_at_a_time_and_gives_the_stream_back(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "PATIENCE", -1)
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "console", functools.cache(progress.console.__wrapped__))
    for _ in progress.tracked("Outer", range(2)):
        list(progress.tracked("Inner", range(2)))
    assert sys.stderr is screen and "/2" in screen.getvalue() and not progress._shown.locked()


@pytest.mark.parametrize("refused", ["replace", "touch"])
def test_a_file_that_cannot_be_replaced_is_written_in_place(tmp_path, monkeypatch, refused):
    """As when it is mounted on its own, or its folder is read-only."""
    (path := tmp_path / "lives.csv").write_text("old")
    allowed = getattr(Path, refused)

    def refuse(self, *args, **options):
        if refused == "replace" or self.parent == tmp_path:
            raise OSError(errno.EBUSY, "refused")
        return allowed(self, *args, **options)

    monkeypatch.setattr(Path, refused, refuse)
    write_text(path, "new")
    assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("model", ["auto", "gamma.M4", "path.linear"])
def test_readings_that_are_all_censored_are_named_as_the_cause(model):
    rows = [(unit, t, "<1" if t else "0.2") for unit in "abcde" for t in range(6)]
    with alerts.gathered(), pytest.raises(jaxdeg.DataError, match=r"All 25 readings .* censored"):
        jaxdeg.fit(jaxdeg.read(pd.DataFrame(rows, columns=["unit", "time", "value"])), model)
