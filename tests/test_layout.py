"""The shape of the package. `make lint` holds the order of its folders."""

import ast
import graphlib
import re

import pytest

from fastdemand._models.registry import MODELS
from tests.support.processes import ROOT

PACKAGE = ROOT / "fastdemand"
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports_of(module):
    """Late imports and those for type checking count too."""
    for node in ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for name in node.names:
                inner = f"{node.module}.{name.name}"
                yield inner if inner in SOURCES else node.module


def test_there_is_no_import_circle():
    graph = {module: set(imports_of(module)) & SOURCES.keys() for module in SOURCES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


@pytest.mark.parametrize("folder", sorted(PACKAGE.glob("*/")), ids=lambda folder: folder.name)
def test_no_folder_has_over_twenty_files_of_its_own(folder):
    assert len(list(folder.glob("*.py"))) <= 20


def test_only_the_models_folder_imports_a_model():
    own = "|".join(re.escape(model.__module__) for model in MODELS.values())
    outside = [name for name in SOURCES if name != "fastdemand" and "._models" not in name]
    assert not [
        (name, each) for name in outside for each in imports_of(name) if re.match(own, each)
    ]
