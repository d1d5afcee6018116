"""No output replaces an input, and a user's text stays text in every command that we suggest."""

import os
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdeg.cli import options
from jaxdeg.cli.main import main
from jaxdeg.data import wording
from tests.data.test_screening import rising, table


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table(rising()).to_csv("wear.csv", index=False)
    for name in ("use.csv", "mine.py"):
        (tmp_path / name).write_text("kept")
    return tmp_path


@pytest.mark.parametrize(
    "words",
    [
        "predict wear.csv --threshold 10 --at use.csv --out use.csv",
        "predict wear.csv --threshold 10 --at=use.csv --out=./use.csv",
        "predict wear.csv --threshold 10 --at use.csv --out soft.csv",
        "predict wear.csv --threshold 10 --at use.csv --out hard.csv",
        "fit wear.csv --history use.csv --save hard.csv",
        "fit wear.csv --model mine:Model --save mine.py",
        "fit wear.csv --save new.html --report NEW.html",
        "read wear.csv --out wear.csv",
    ],
)
def test_no_output_replaces_an_input(folder, capsys, words):
    os.symlink("use.csv", "soft.csv")
    os.link("use.csv", "hard.csv")
    assert main(words.split()) == 2
    assert "already an input or output" in capsys.readouterr().err
    assert {(folder / x).read_text() for x in ("use.csv", "mine.py", "hard.csv")} == {"kept"}


def test_an_earlier_output_is_replaced(folder):
    assert [main(["read", "wear.csv", "--out", "tidy.csv"]) for _ in range(2)] == [0, 0]


def in_shell(words):
    """The arguments that a command would be given."""
    found = subprocess.run(["sh", "-c", f"printf '%s\\0' {words}"], capture_output=True, check=True)
    return found.stdout.decode().split("\0")[:-1]


needs_a_shell = pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")


@needs_a_shell
@given(st.text("ab '\"\\;$`=&|*~#(é", max_size=8))
def test_a_word_is_quoted_for_the_shell(word):
    assert in_shell(wording.quoted(word)) == [word]


@needs_a_shell
def test_a_column_that_looks_like_an_argument_stays_a_name(folder, capsys):
    name = 'wear a value="x;touch made;" c'
    table(rising()).rename(columns={"wear": name}).to_csv("wear.csv", index=False)
    assert main(["read", "wear.csv"]) == 0
    flags = capsys.readouterr().out.partition("To read it so again: ")[2].strip()
    assert name in in_shell(flags) and not (folder / "made").exists()


@pytest.mark.parametrize(
    ("word", "shown"),
    [
        ("temp_c=40", "temp_c=40"),
        ("Loss (%) & more", '"Loss (%) & more"'),
        ('a"&b', None),
        ("$(x)", None),
    ],
)
def test_a_word_is_quoted_for_both_shells_of_windows(word, shown):
    assert wording.quoted(word, "nt") == (shown or "TYPE-THE-NAME-HERE")


@pytest.mark.parametrize(
    ("given", "python", "flags"),
    [
        (("unit", ["a b", "c"]), "unit=['a b', 'c']", "--unit 'a b,c'"),
        (("unit", []), "unit=[]", "--unit none"),
        (("dayfirst", False), "dayfirst=False", "--monthfirst"),
        (("at", {"temp_c": 40.0}), "at={'temp_c': 40.0}", "--at temp_c=40.0"),
        (("leave_out", "suspects"), 'leave_out="suspects"', "--leave-out suspects"),
        (("time",), "time=", "--time"),
    ],
)
def test_an_argument_in_either_form(given, python, flags):
    with wording.for_command_line():
        assert wording.argument(*given) == flags
    assert wording.argument(*given) == python


def test_a_sweep_is_pinned_to_its_cores(folder, monkeypatch):
    pinned = []
    monkeypatch.setattr(options, "pin_process", pinned.append)
    monkeypatch.setattr(options.owns_process, "is_set", lambda: True)
    assert main(["sweep", "missing.toml", "--cores", "1"]) == 2 and pinned == [1]
