"""The folders, as docs/development.md describes them."""

import ast
from collections import Counter

import pytest

import iorjax
import iorjax.numpy
from tests.helpers import ROOT

PACKAGE = ROOT / "iorjax"
ROWS = [
    [
        "_catalogue",
        "_checks",
        "_choices",
        "_drawing",
        "_messages",
        "_stored",
        "_types",
    ],
    ["_arrays"],
    ["_runtime", "_special"],
    ["_laws"],
    ["_options"],
    ["_samples"],
    ["_likelihood"],
    ["_estimates"],
    ["_regression"],
    ["_statistics"],
    ["_simulate"],
    ["_inference"],
    ["_band"],
    ["_incidence"],
    ["_groups"],
    ["distributions", "classical"],
    ["_api"],
    ["_host"],
    ["numpy"],
    ["_files"],
    ["plot", "datasets"],
    ["_cli"],
]
RANK = {name: rank for rank, row in enumerate(ROWS) for name in row}
FILES = [file for file in sorted(PACKAGE.rglob("*.py")) if not file.match("iorjax/__*__.py")]


def names_imported(file):
    """Each of the package's names that a file imports, as the parts after "iorjax"."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}".split(".") for alias in node.names]
            yield from (name[1:] for name in names if name[0] == "iorjax")


def parts_imported(file):
    return [name[0] for name in names_imported(file) if name[0] in RANK]


def test_imports_point_up():
    downwards = [
        (str(file.relative_to(PACKAGE)), part)
        for file in FILES
        for part in parts_imported(file)
        if RANK[part] > RANK[file.relative_to(PACKAGE).parts[0].removesuffix(".py")]
    ]
    assert not downwards


def test_the_command_uses_public_names_and_one_interface():
    allowed = {*ROWS[0], "_files", "_host", "_cli", "__version__"}
    private = [
        ".".join(name)
        for file in (PACKAGE / "_cli").rglob("*.py")
        for name in names_imported(file)
        if name[0] not in allowed and any(part.startswith("_") for part in name)
        if name[:2] != ["plot", "_figures"]  # which are the command's own
    ]
    assert not private


def test_no_function_hides_its_arguments_in_locals():
    assert not [file.name for file in FILES if "locals()" in file.read_text("utf-8")]


@pytest.mark.parametrize("folder", sorted({file.parent for file in FILES}), ids=lambda f: f.name)
def test_a_folder_can_be_taken_in_at_a_glance(folder):
    assert len([file for file in folder.glob("*.py") if file.stem != "__init__"]) <= 13


def test_no_two_private_classes_share_a_name():
    public = {*iorjax.__all__, *iorjax.numpy.__all__, *iorjax.distributions.__all__}
    names = Counter(
        node.name
        for file in FILES
        for node in ast.parse(file.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert not {name for name, count in names.items() if count > 1} - public
