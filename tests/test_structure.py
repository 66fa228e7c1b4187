"""The rules of docs/explanation/architecture.md that can be read off the source."""

import ast
import inspect
import re
from collections import Counter
from pathlib import Path

import pytest

import kcactors
from tests.support.pages import DOCS

PACKAGE = Path(__file__).parents[1] / "kcactors"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_bytes())
    for path in sorted(PACKAGE.rglob("*.py"))
}
ENGINE = {"native", "space", "budget", "summary", "core", "search", "runtime"}


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def imports(tree):
    """The modules of the package that a file names, without the package's own name."""
    names = [f"{n.module}.{one.name}" for n in nodes(tree, ast.ImportFrom) for one in n.names]
    names += [one.name for node in nodes(tree, ast.Import) for one in node.names]
    return [name.split(".")[1:] for name in names if name.startswith("kcactors.")]


def decorators(node):
    return {ast.unparse(one) for one in node.decorator_list}


def test_each_folder_imports_only_from_those_above_it_in_the_manuals_table():
    section = (
        (DOCS / "explanation/architecture.md").read_text().split("## Folders")[1].split("\n## ")[0]
    )
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    rank = {name: row for row, cell in enumerate(cells) for name in re.findall(r"`(\w+)", cell)}
    assert {path.split("/")[0] for path in TREES if "/" in path} <= rank.keys()
    upward = [
        (path, other)
        for path, tree in TREES.items()
        if (own := path.split("/")[0].removesuffix(".py")) in rank
        for other, *_ in imports(tree)
        if other != own and rank.get(other, -1) >= rank[own]
    ]
    assert upward == []


def test_the_server_and_dask_reach_the_engine_through_one_module():
    reached = {
        ".".join(name[:2])
        for path, tree in TREES.items()
        if path.startswith(("server/", "dask/", "client/", "protocol/", "web/"))
        for name in imports(tree)
        if name[0] in ENGINE
    }
    assert reached == {"runtime.inner"}


def test_each_class_has_a_docstring_and_a_name_of_its_own():
    classes = [(path, one) for path, tree in TREES.items() for one in nodes(tree, ast.ClassDef)]
    assert [(path, one.name) for path, one in classes if not ast.get_docstring(one)] == []
    names = Counter(one.name for _, one in classes if not one.name.startswith("_"))
    assert [name for name, count in names.items() if count > 1] == []


def foreign_writes(function, fields):
    """The fields of other structs that a function assigns, or whose items it does."""
    aliases, written = {}, []
    for statement in nodes(function, ast.Assign, ast.AugAssign):
        for target in getattr(statement, "targets", None) or [statement.target]:
            targets = getattr(target, "elts", [target])
            values = getattr(statement.value, "elts", [statement.value])
            if len(targets) == len(values) and isinstance(statement, ast.Assign):
                pairs = zip(targets, values, strict=True)
                aliases |= {one.id: value for one, value in pairs if isinstance(one, ast.Name)}
            written += [one for one in targets if not isinstance(one, ast.Name)]
    for target in written:
        while isinstance(target, ast.Subscript):
            target = target.value
            target = aliases.pop(target.id, target) if isinstance(target, ast.Name) else target
        is_field = isinstance(target, ast.Attribute) and target.attr in fields
        if is_field and ast.unparse(target.value) != "self":
            yield ast.unparse(target)


def test_a_struct_is_written_only_by_its_own_methods():
    """A struct with no methods is a record within another. A block's results are its owner's."""
    fields, records = set(), {"distances"}
    for tree in TREES.values():
        for one in nodes(tree, ast.ClassDef):
            if "struct" in decorators(one):
                own = {field.target.id for field in one.body if isinstance(field, ast.AnnAssign)}
                (fields if nodes(one, ast.FunctionDef) else records).update(own)
    found = {
        (path, function.name, target)
        for path, tree in TREES.items()
        if path.split("/")[0] in ENGINE - {"native"}
        for function in nodes(tree, ast.FunctionDef)
        for target in foreign_writes(function, fields - records)
    }
    assert len(fields) > 200
    assert sorted(found) == []


# The methods that a kind of engine lacks of `KCenter`'s, and those that it adds.
DIFFERENCES = {
    "Engine": ({"load"}, {"changes"}),
    "RemoteEngine": (
        {"load", "save", "bootstrap", "work_done", "centers"},
        {"changes", "ping", "create", "drop", "collections", "backup"},
    ),
}


@pytest.mark.parametrize("kind", DIFFERENCES)
def test_every_kind_of_engine_has_the_same_methods_and_parameters(kind):
    def methods(cls):
        public = (name for name in dir(cls) if not name.startswith("_"))
        signatures = {name: inspect.signature(getattr(cls, name)) for name in public}
        return {
            name: [(one.name, one.kind, one.default) for one in signature.parameters.values()]
            for name, signature in signatures.items()
        }

    usual, own = methods(kcactors.KCenter), methods(getattr(kcactors, kind))
    assert (usual.keys() - own.keys(), own.keys() - usual.keys()) == DIFFERENCES[kind]
    assert [name for name in usual.keys() & own.keys() if usual[name] != own[name]] == []
