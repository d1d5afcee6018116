"""The package's folders depend on one another as the page on contributing says."""

import ast
import graphlib
import re

import jaxdeg
from tests.support import ROOT

PACKAGE = ROOT / "jaxdeg"
GUIDE = (ROOT / "docs" / "contributing.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"^\| `(\w+)/` \|", GUIDE, re.M)
EXPORTS = jaxdeg._HOMES | jaxdeg._MODULES


def used(source):
    """The modules that some source reaches, by an import or as an attribute of jaxdeg."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would escape this check"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            names = [f"{node.value.id}.{node.attr}"]
        for name in names:
            package, _, rest = name.partition(".")
            if package == "jaxdeg" and rest not in ("", "__version__"):
                yield rest


def imports():
    for path in PACKAGE.glob("*/**/*.py"):
        for name in used(path.read_text(encoding="utf-8")):
            yield path.relative_to(PACKAGE), EXPORTS.get(name, name)


def test_every_way_to_reach_a_module_is_seen():
    source = "if False: import jaxdeg.cli\nfrom jaxdeg import report\ndef f(): return jaxdeg.sweep"
    assert set(used(source)) == {"cli", "report", "sweep"}


def test_a_folder_imports_only_from_those_above_it():
    assert sorted(LAYERS) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
    for path, module in imports():
        assert LAYERS.index(module.split(".")[0]) <= LAYERS.index(path.parts[0]), (path, module)


def test_the_engine_imports_no_family():
    engine = LAYERS[: LAYERS.index("families")]
    assert {"core", "life", "solvers", "inference", "bayes", "planning"} <= set(engine)
    assert not [(p, m) for p, m in imports() if p.parts[0] in engine and m.startswith("families")]


def test_only_families_knows_which_there_are():
    each = tuple(f"families.{p.parent.name}." for p in PACKAGE.glob("families/*/__init__.py"))
    assert not [(p, m) for p, m in imports() if p.parts[0] != "families" and m.startswith(each)]


def file_of(module):
    """The file that defines a dotted name."""
    parts = module.split(".")
    for length in range(len(parts), 0, -1):
        stem = PACKAGE.joinpath(*parts[:length])
        for path in (stem.with_suffix(".py"), stem / "__init__.py"):
            if path.exists():
                return path.relative_to(PACKAGE)
    raise AssertionError(module)


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = graphlib.TopologicalSorter()
    for path, module in imports():
        graph.add(path, file_of(module))
    assert len(list(graph.static_order())) > 100  # a circle raises CycleError, which names it


def test_a_familys_mathematics_does_not_import_its_class():
    for path, module in imports():
        if path.parts[0] == "families" and len(path.parts) == 3 and path.name != "model.py":
            assert file_of(module).name != "model.py" or module.startswith("contract."), (
                path,
                module,
            )


def test_the_papers_scripts_use_public_names_alone():
    calibration = ROOT / "experiments" / "extrapolation.py"  # of the package's own constants
    for path in set((ROOT / "experiments").glob("*.py")) - {calibration}:
        assert set(used(path.read_text(encoding="utf-8"))) <= set(EXPORTS), path
