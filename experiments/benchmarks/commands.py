"""The wait for a first answer: whole commands, each in a new process."""

import compileall
import functools
import json
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jaxdeg
from experiments.benchmarks.measure import Figures

COMMANDS = {
    "first-fit": ("laser.csv", "10", False),
    "first-report": ("laser.csv", "10", True),
    "first-system-report": ("irled.csv", "70,60", True),
}
IMPORT = "import jax, pandas, scipy.special"
_SURPYVAL = """
import sys
import pandas
from surpyval.degradation import GammaProcess

table = pandas.read_csv(sys.argv[1])
print(GammaProcess.fit(table.time, table.value, table.unit, threshold=10).mean())
"""


@functools.cache
def _compile_bytecode() -> None:
    """As pip has for the baseline's libraries, and would for jaxdeg outside a checkout."""
    compileall.compile_dir(Path(jaxdeg.__file__).parent, quiet=1)


def timed(cache: str, *args: object) -> tuple[float, str]:
    """The seconds that Python takes with these arguments, and what it prints."""
    _compile_bytecode()
    usual = {key: x for key, x in os.environ.items() if not key.startswith("JAX_")}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, args)],
        env=usual | {"JAXDEG_CACHE": cache},
        check=True,
        capture_output=True,
        text=True,
    )
    return time.perf_counter() - began, done.stdout


def first_answer(name: str, folder: Path) -> Figures:
    """With an empty cache and then again, in multiples of importing JAX, pandas and SciPy.

    Each is the median of three rounds, and every round times the import too.
    """
    file, threshold, has_report = COMMANDS[name]
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as scratch:
            command = ["-m", "jaxdeg", "fit", folder / file, "--threshold", threshold]
            command += ["--report", Path(scratch, "report.html")] * has_report
            each: dict[str, Any] = {"import s": ["-c", IMPORT], "empty s": command}
            each["again s"] = command
            if not has_report:
                each["SurPyval s"] = ["-c", _SURPYVAL, folder / file]
            rounds.append({key: timed(scratch, *args)[0] for key, args in each.items()})
    figures = {key: statistics.median(taken[key] for taken in rounds) for key in rounds[0]}
    return figures | {f"{x} ×": figures[f"{x} s"] / figures["import s"] for x in ("empty", "again")}


def wild(folder: Path) -> Figures:
    """The same, once, for each published file. It prints a line for each, with the life."""
    rows = []
    for case in json.loads((folder / "wild" / "cases.json").read_text(encoding="utf-8")):
        command = ["-m", "experiments.benchmarks.phases", "fit", folder / case["file"], "--json"]
        command += shlex.split(case["args"])
        with tempfile.TemporaryDirectory() as scratch:
            before = timed(scratch, "-c", IMPORT)[0]
            (empty, printed), again = timed(scratch, *command), timed(scratch, *command)[0]
            unit = (before + timed(scratch, "-c", IMPORT)[0]) / 2
        answer, _, phases = printed.strip().rpartition("\n")
        rows.append({"empty ×": empty / unit, "again ×": again / unit, "import s": unit})
        rows[-1] |= json.loads(phases)
        fit = json.loads(answer)
        lives = (f"{x} {fit['life'][x]} ({case.get(x, 'unstated')})" for x in ("B10", "median"))
        shown = (f"{key} {x:.3g}" for key, x in rows[-1].items())
        print(f"  {case['file']}:", ", ".join([*shown, fit["model"], *lives]), flush=True)
    return {f"median {key}": statistics.median(row[key] for row in rows) for key in rows[0]}


def engines(folder: Path) -> Figures:
    """The same, once, from the raw sensors of FD001 to its running engines in order."""
    files = [folder / "fleet" / f"{name}_FD001.txt" for name in ("train", "test")]
    with tempfile.TemporaryDirectory() as scratch:
        command = ["-m", "jaxdeg", "predict", *files, "--failed", "last"]
        before, empty = timed(scratch, "-c", IMPORT)[0], timed(scratch, *command)[0]
        unit = (before + timed(scratch, "-c", IMPORT)[0]) / 2
    return {"import s": unit, "empty s": empty, "empty ×": empty / unit}
