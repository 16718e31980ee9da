"""Imports run one way, families are asked and never named, and folders keep out of each other's private parts."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest
from support import ROOT

from sailmodels.families import _FAMILIES

FOLDERS = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "sailmodels").rglob("*.py")
}
TREES = {module: ast.parse(path.read_text("utf-8")) for module, path in PATHS.items()}


def folder_of(module):
    return module.partition(".")[2].partition(".")[0]


def imports_of(module):
    """Every module and name that is imported, inside functions and under TYPE_CHECKING too."""
    package = PATHS[module].relative_to(ROOT).parts[:-1]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            source = ".".join([*base, *filter(None, [node.module])])
            for alias in node.names:
                yield (f"{source}.{alias.name}", "") if f"{source}.{alias.name}" in PATHS else (source, alias.name)


GRAPH = {module: {source for source, _ in imports_of(module) if source in PATHS} for module in PATHS}


def test_each_folder_imports_only_from_those_above_it():
    assert set(FOLDERS) == {path.parent.name for path in (ROOT / "sailmodels").glob("*/__init__.py")}
    for module, sources in GRAPH.items():
        if folder_of(module) in FOLDERS:
            assert not set(map(folder_of, sources)) & set(FOLDERS[FOLDERS.index(folder_of(module)) + 1 :]), module


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


READERS = {"data", "formula", "design", "imputation", "storage"}  # Of the user's arguments and values, and of files.


@pytest.mark.parametrize(
    ("flags", "most"),
    [
        ({"is_randomized"}, 1),
        ({"is_aggregated"}, 4),
        ({"survey"}, 3),
        ({"has_competing_events", "competing_values"}, 5),
        ({"n_copies"}, 7),  # Three are the likelihoods, where a person's copies are no tie.
    ],
    ids=["randomisation", "tables of counts", "surveys", "competing events", "imputed copies"],
)
def test_few_files_know_the_kind_of_study(flags, most):
    def knows(tree):
        return any(isinstance(node, ast.Attribute) and node.attr in flags for node in ast.walk(tree))

    knowers = [module for module, tree in TREES.items() if folder_of(module) not in READERS and knows(tree)]
    assert 0 < len(knowers) <= most, knowers


def test_only_warnings_and_formulas_look_at_their_caller():
    lookers = {
        module
        for module, path in PATHS.items()
        if re.search("_getframe|currentframe|inspect.stack", path.read_text("utf-8"))
    }
    assert lookers == {"sailmodels.errors", "sailmodels.formula.functions"}


@pytest.mark.parametrize(
    ("library", "folders"), [("formulaic", {"formula"}), ("numba", {"compiled"}), ("matplotlib", {"report", "api"})]
)
def test_a_library_has_its_place(library, folders):
    users = {module for module in PATHS for source, _ in imports_of(module) if source.split(".")[0] == library}
    assert set(map(folder_of, users)) == folders


def test_the_solver_knows_no_pandas():
    assert not [m for m in PATHS if folder_of(m) == "solver" and any(s == "pandas" for s, _ in imports_of(m))]


def test_importing_the_package_leaves_slow_libraries_out():
    script = "import sys, sailmodels; print({'matplotlib', 'statsmodels', 'sklearn', 'docx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_only_families_know_their_names():
    classes = {type(family).__name__ for family in _FAMILIES.values()}
    for module, tree in TREES.items():
        if folder_of(module) == "families":
            continue
        assert not classes & {name for _, name in imports_of(module)}, module
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare | ast.Dict | ast.Subscript | ast.Set | ast.MatchValue):
                texts = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
                texts -= set() if isinstance(node, ast.Compare) else {"gamma"}  # That is the model's γ too.
                assert not texts & set(_FAMILIES), (module, node.lineno)


def test_no_private_name_is_read_from_another_folder():
    def private(names):
        return {name for name in names if re.match(r"_[^_]", name)}

    defined, read = {}, {}
    for module, tree in TREES.items():
        own, used = defined.setdefault(folder_of(module), set()), read.setdefault(folder_of(module), set())
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.Name):
                own.add(getattr(node, "name", None) or node.id)
            elif isinstance(node, ast.Attribute):
                (own if isinstance(node.ctx, ast.Store) else used).add(node.attr)
        assert not private(name for source, name in imports_of(module) if source in PATHS), module
    of_libraries = {"_getframe", "_replace", "_asdict"}
    for folder, used in read.items():
        assert private(used) <= defined[folder] | of_libraries, folder
