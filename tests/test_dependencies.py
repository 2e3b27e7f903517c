"""Every package that is imported is declared in pyproject.toml."""

import ast
import json
import re
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PRODUCT = ["imaging", "gpu"]
EXTRA_OF_FOLDER = {
    "tests": "test",
    "benchmarks": "benchmark",
    "docs": "docs",
    "notebooks": "test",
    "datasets": None,
}
EXTRAS_OF_OPTIONAL_PACKAGE = {
    "cupy": ["cuda12", "cuda13"],
    "echopype": ["simrad"],
    "ipython": ["notebook"],
    "starlette": ["view"],
    "uvicorn": ["view"],
}
PACKAGE_OF_MODULE = {
    "PIL": "pillow",
    "cuda": "cuda-pathfinder",
    "cupy_backends": "cupy",
    "cupyx": "cupy",
    "mpl_toolkits": "matplotlib",
    "nvmath": "nvmath-python",
    "skimage": "scikit-image",
}
IMPORTING_CALLS = {"__import__", "import_module", "importorskip"}


def declared(extra=None):
    """Name the packages that an install with this extra asks for. CuPy's builds count as one."""
    lines = PROJECT["dependencies"] + (PROJECT["optional-dependencies"][extra] if extra else [])
    return {re.sub(r"-cuda\d+x$", "", canonicalize_name(Requirement(line).name)) for line in lines}


def code_in(path):
    if path.suffix == ".ipynb":
        cells = json.loads(path.read_text("utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        return [re.sub(r"^[%!].*", "", text, flags=re.M) for text in code]
    if path.suffix == ".md":
        return re.findall(r"^```python\n(.*?)^```", path.read_text("utf-8"), re.S | re.M)
    return [path.read_text("utf-8")] if path.suffix in (".py", ".pyi") else []


def modules_named_by(node):
    match node:
        case ast.Import(names=aliases):
            return [alias.name for alias in aliases]
        case ast.ImportFrom(module=module, level=0):
            return [module]
        case ast.Call(
            func=ast.Name(id=function) | ast.Attribute(attr=function),
            args=[ast.Constant(value=str(module)), *_],
        ) if function in IMPORTING_CALLS:
            return [module]
    return []


def packages_imported_by(nodes):
    modules = {name.partition(".")[0] for node in nodes for name in modules_named_by(node)}
    foreign = modules - {*sys.stdlib_module_names, *PRODUCT, *EXTRA_OF_FOLDER}
    return {PACKAGE_OF_MODULE.get(module, canonicalize_name(module)) for module in foreign}


def undeclared(folder, allowed, nodes_of=ast.walk):
    return {
        (path.relative_to(folder).as_posix(), package)
        for path in folder.rglob("*")
        for code in code_in(path)
        for package in packages_imported_by(nodes_of(ast.parse(code))) - allowed
    }


@pytest.mark.parametrize("folder", PRODUCT)
def test_the_product_declares_what_it_imports(folder):
    assert undeclared(ROOT / folder, declared() | EXTRAS_OF_OPTIONAL_PACKAGE.keys()) == set()


@pytest.mark.parametrize("folder", PRODUCT)
def test_no_file_of_the_product_needs_an_extra_to_load(folder):
    needed = undeclared(ROOT / folder, declared(), lambda module: module.body)
    assert needed <= {("viewer/server.py", "starlette")}  # loaded once `view` has found its extra


@pytest.mark.parametrize(("package", "extras"), EXTRAS_OF_OPTIONAL_PACKAGE.items())
def test_an_optional_package_comes_with_its_extras(package, extras):
    assert all(package in declared(extra) for extra in extras)


@pytest.mark.parametrize(("folder", "extra"), EXTRA_OF_FOLDER.items())
def test_the_other_folders_declare_what_they_import(folder, extra):
    assert undeclared(ROOT / folder, declared(extra)) == set()


def test_each_dependency_has_a_floor():
    for requirement in map(Requirement, PROJECT["dependencies"]):
        assert ">=" in {bound.operator for bound in requirement.specifier}, requirement


def test_an_import_is_found_wherever_it_stands(tmp_path):
    cell = {"cell_type": "code", "source": ["%matplotlib inline\n", "import seaborn as sns"]}
    (tmp_path / "a.ipynb").write_text(json.dumps({"cells": [cell]}))
    (tmp_path / "a.md").write_text("import prose\n```python\nfrom PIL import Image\n```\n")
    (tmp_path / "a.py").write_text(
        "import os, numpy, imaging\n"
        "def later():\n"
        "    from yaml.loader import Loader\n"
        "    importlib.import_module('toolz.curried')\n"
    )
    assert undeclared(tmp_path, {"numpy"}) == {
        ("a.ipynb", "seaborn"),
        ("a.md", "pillow"),
        ("a.py", "yaml"),
        ("a.py", "toolz"),
    }
