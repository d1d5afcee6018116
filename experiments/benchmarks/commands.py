"""The wait for a first answer: whole commands, each in a new process."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.benchmarks.measure import Figures, seconds

COMMANDS = {
    "first-fit": ("laser.csv", "10", False),
    "first-report": ("laser.csv", "10", True),
    "first-system-report": ("irled.csv", "70,60", True),
}
_IMPORT = "import jax, pandas, scipy.special"
_SURPYVAL = """
import sys
import pandas
from surpyval.degradation import GammaProcess

table = pandas.read_csv(sys.argv[1])
print(GammaProcess.fit(table.time, table.value, table.unit, threshold=10).mean())
"""


def first_answer(name: str, folder: Path) -> Figures:
    """With an empty cache and then again, in multiples of importing JAX, pandas and SciPy.

    Each is the median of three rounds, and every round times the import too.
    """
    file, threshold, has_report = COMMANDS[name]
    usual = {key: x for key, x in os.environ.items() if not key.startswith("JAX_")}
    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as scratch:

            def timed(*args: object) -> float:
                command, own = [sys.executable, *map(str, args)], {"JAXDEG_CACHE": scratch}
                return seconds(
                    lambda: subprocess.run(
                        command, env=usual | own, check=True, capture_output=True
                    )
                )

            command = ["-m", "jaxdeg", "fit", folder / file, "--threshold", threshold]
            command += ["--report", Path(scratch, "report.html")] * has_report
            taken = {"import s": timed("-c", _IMPORT), "empty s": timed(*command)}
            taken["again s"] = timed(*command)
            if not has_report:
                taken["SurPyval s"] = timed("-c", _SURPYVAL, folder / file)
            rounds.append(taken)
    figures = {key: statistics.median(taken[key] for taken in rounds) for key in rounds[0]}
    return figures | {f"{x} ×": figures[f"{x} s"] / figures["import s"] for x in ("empty", "again")}
