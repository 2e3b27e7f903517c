"""The order of the folders, and the public names."""

import ast
import graphlib
import importlib
import re
from collections import Counter
from pathlib import Path

import pytest

import imaging
from imaging.released import MOVED

ROOT = Path(__file__).parents[1]
ORDER = [
    "backend",
    "fields",
    "scenario",
    "acoustics",
    "scene",
    "beamforming",
    "fans",
    "inference",
    "evaluation",
    "io",
    "pipeline",
    "report",
    "viewer",
    "cli",
]
INNER_ORDER = {
    "acoustics": ["planar"],
    "inference": [
        "detection",
        "sources",
        "review",
        "covariance",
        "reconstruction",
        "abundance",
        "motion",
        "calibration",
    ],
    "evaluation": ["design"],
    "scene": ["sampling", "scatterers"],
    "io": ["kongsberg", "inputs", "stores"],
    "pipeline": ["engine"],
}
FOUNDATIONS = {"blas", "errors", "geodesy", "released", "showing", "text", "version"}
NOT_FOR_STAGES = {"dask", "distributed", "zarr", "fsspec", "rich", "typer", "matplotlib"}


# The only ways down: a result finds its figures, and a released name its code.
BY_NAME = {
    "showing.py": {"imaging.report.displays", "imaging.report.findings", "imaging.report.snapshot"},
    "released.py": {"imaging.pipeline.listening", "imaging.pipeline.segmenting"},
}


def nodes_of(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports_of(path):
    """Those inside functions count too, and so does any text that is a module's name."""
    for node in nodes_of(path):
        if isinstance(node, ast.Constant) and re.fullmatch(r"imaging(\.\w+)+", str(node.value)):
            yield node.value.split(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def is_in_a_room(parts):
    return parts[0] == "imaging" and bool(set(parts[1:2]) & set(ORDER))


def imported_by(folder):
    return [(path.name, parts) for path in folder.rglob("*.py") for parts in imports_of(path)]


def test_every_room_has_its_place_and_says_what_it_is_for():
    files = list((ROOT / "imaging").glob("*/**/__init__.py"))
    inner = {f"{outer}/{name}" for outer, names in INNER_ORDER.items() for name in names}
    assert {path.parent.relative_to(ROOT / "imaging").as_posix() for path in files} == {
        *ORDER,
        *inner,
    }
    assert all(ast.get_docstring(ast.parse(path.read_text("utf-8"))) for path in files)


@pytest.mark.parametrize("folder", ORDER[:-1])
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = FOUNDATIONS | set(ORDER[: ORDER.index(folder) + 1])
    is_stage = ORDER.index(folder) < ORDER.index("io")
    for file, parts in imported_by(ROOT / "imaging" / folder):
        assert parts[0] != "imaging" or (parts[1:] and parts[1] in allowed), (file, parts)
        assert not (is_stage and parts[0] in NOT_FOR_STAGES), (file, parts)


@pytest.mark.parametrize(("outer", "rooms"), INNER_ORDER.items())
def test_so_do_the_rooms_within_a_folder(outer, rooms):
    for index, room in enumerate(rooms):
        for file, parts in imported_by(ROOT / "imaging" / outer / room):
            assert parts[1:3] not in [[outer, later] for later in rooms[index + 1 :]], (file, parts)


def test_no_files_import_each_other_even_by_way_of_others():
    def files_named(parts):
        paths = (ROOT.joinpath(*parts[:count]).with_suffix(".py") for count in (None, -1))
        return [path for path in paths if parts[1:] and path.is_file()]

    graph = {
        path: {other for parts in imports_of(path) for other in files_named(parts)}
        for package in ("imaging", "gpu")
        for path in (ROOT / package).rglob("*.py")
        if path.name not in BY_NAME
    }
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle, and names it


def test_sound_knows_no_scene():
    names = {parts[-1] for _, parts in imported_by(ROOT / "imaging" / "acoustics")}
    assert not names & {"Region", "Bubbles", "Interface", "Seabed", "Grid"}


def test_the_foundations_reach_into_no_room_but_by_the_listed_names():
    found = {
        path.name: {".".join(parts) for parts in imports_of(path) if is_in_a_room(parts)}
        for path in (ROOT / "imaging").glob("[!_]*.py")
    }
    found["released.py"] -= set(MOVED)
    assert {name: reached for name, reached in found.items() if reached} == BY_NAME


def test_no_module_is_imported_by_a_name_that_is_put_together():
    for path in (ROOT / "imaging").rglob("*.py"):
        for node in nodes_of(path):
            if isinstance(node, ast.Call) and "import" in ast.unparse(node.func).split(".")[-1]:
                by_name = ast.unparse(node.func).endswith(("import_module", "__import__"))
                plain = node.args and isinstance(node.args[0], ast.Constant)
                assert not by_name or plain or path.name == "released.py", path


def test_the_analyses_import_neither_the_scene_nor_a_scenario():
    for file, parts in imported_by(ROOT / "imaging" / "inference"):
        assert parts[1:2] != ["scene"], (file, parts)
        assert parts[1:2] != ["scenario"], (file, parts)
        assert not {"recorded", "simulated", "stored_scenario", "true_scenario"} & set(parts), file


def test_no_analysis_asks_whether_its_data_are_simulated():
    secrets = {"provenance", "scenario", "simulated", "recorded", "truth"}
    for path in (ROOT / "imaging" / "inference").rglob("*.py"):
        read = {node.attr for node in nodes_of(path) if isinstance(node, ast.Attribute)}
        assert not read & secrets, path
        assert "dataset.attrs" not in path.read_text("utf-8"), path


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for package in ("imaging", "gpu")
        for path in (ROOT / package).rglob("*.py")
        for node in nodes_of(path)
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_kernels_know_nothing_of_the_product():
    assert "imaging" not in {parts[0] for _, parts in imported_by(ROOT / "gpu")}


@pytest.mark.parametrize(
    "package", ["imaging", *(f"imaging.{name}" for name in ORDER if name in imaging.__all__)]
)
def test_public_names_load_and_are_in_the_manual(package):
    module, manual = (
        importlib.import_module(package),
        (ROOT / "docs/api.rst").read_text("utf-8"),
    )
    for name in module.__all__:
        assert getattr(module, name) is not None
        assert name in ORDER or re.search(rf"\b{name}\b", manual), name
    assert imaging.__version__
