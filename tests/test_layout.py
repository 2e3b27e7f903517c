"""The order of the folders, and the public names."""

import ast
import importlib
from pathlib import Path

import pytest

import imaging

ROOT = Path(__file__).parents[1]
ORDER = [
    "backend",
    "fields",
    "scenario",
    "acoustics",
    "beamforming",
    "inference",
    "io",
    "pipeline",
    "report",
    "cli",
]
FOUNDATIONS = {"errors", "text", "version"}
NOT_FOR_STAGES = {"dask", "distributed", "zarr", "fsspec", "rich", "typer", "matplotlib"}


def imported_by(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from (
                    (path.name, [*node.module.split("."), alias.name]) for alias in node.names
                )


def test_every_folder_has_its_place():
    assert {path.parent.name for path in (ROOT / "imaging").glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("folder", ORDER[:-1])
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = FOUNDATIONS | set(ORDER[: ORDER.index(folder) + 1])
    is_stage = ORDER.index(folder) < ORDER.index("io")
    for file, parts in imported_by(ROOT / "imaging" / folder):
        assert parts[0] != "imaging" or (parts[1:] and parts[1] in allowed), (file, parts)
        assert not (is_stage and parts[0] in NOT_FOR_STAGES), (file, parts)


def test_the_kernels_know_nothing_of_the_product():
    assert "imaging" not in {parts[0] for _, parts in imported_by(ROOT / "gpu")}


@pytest.mark.parametrize("package", ["imaging", *(f"imaging.{name}" for name in ORDER[1:-1])])
def test_public_names_load_and_are_in_the_manual(package):
    module, manual = (
        importlib.import_module(package),
        (ROOT / "docs/architecture.md").read_text("utf-8"),
    )
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert name in ORDER or f"`{name}`" in manual, name
    assert imaging.__version__
