import re

from tests.support import ROOT

LAYERS = "numerics data models solvers inference life bayes planning results sweeps report cli"


def test_a_folder_imports_only_from_those_above_it():
    order = LAYERS.split()
    for path in (ROOT / "jaxdeg").glob("*/**/*.py"):
        layer = path.relative_to(ROOT / "jaxdeg").parts[0]
        for other in re.findall(r"^\s*(?:from|import) jaxdeg\.(\w+)", path.read_text(), re.M):
            assert order.index(other) <= order.index(layer), f"{path} imports {other}"
