"""The package's folders depend on one another as the page on contributing says."""

import ast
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
    source = "import jaxdeg.cli\nfrom jaxdeg import report\ndef f(): return jaxdeg.sweep"
    assert set(used(source)) == {"cli", "report", "sweep"}


def test_a_folder_imports_only_from_those_above_it():
    assert sorted(LAYERS) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
    for path, module in imports():
        assert LAYERS.index(module.split(".")[0]) <= LAYERS.index(path.parts[0]), (path, module)


def test_only_models_knows_the_families():
    families = tuple(f"models.{path.parent.name}." for path in PACKAGE.glob("models/*/__init__.py"))
    found = {m for path, m in imports() if path.parts[0] != "models" and m.startswith(families)}
    assert found == {"models.inverse_gaussian.likelihood.rise_tails"}  # the distribution RIG's CDF


def test_the_papers_scripts_use_public_names_alone():
    for path in (ROOT / "experiments").glob("*.py"):
        assert set(used(path.read_text(encoding="utf-8"))) <= set(EXPORTS), path
