"""The gallery's examples, read but not run: `make docs` runs them."""

import ast
import importlib
import re
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
EXAMPLES = sorted((DOCS / "examples").rglob("plot_*.py"))
MANUAL = (DOCS / "api.rst").read_text("utf-8")
PACKAGES = {"imaging", "matplotlib", "numpy", "xarray", *sys.stdlib_module_names}


def public_names():
    names = set(re.findall(r"^\.\. auto(?:function|class):: ([\w.]+)", MANUAL, re.M))
    for module in re.findall(r"^\.\. automodule:: ([\w.]+)", MANUAL, re.M):
        names |= {f"{module}.{name}" for name in importlib.import_module(module).__all__}
    return names


def names_used_by(code):
    """Give each dotted name that leads back to an import, in full, and what is imported."""
    nodes, bound, imported = list(ast.walk(ast.parse(code))), {}, set()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                imported.add(name := prefix + alias.name)
                first = alias.name.partition(".")[0]
                bound[alias.asname or first] = name if alias.asname else prefix + first
    dotted = [ast.unparse(node).partition(".") for node in nodes if isinstance(node, ast.Attribute)]
    return imported | {
        f"{bound[first]}.{rest}"
        for first, _, rest in dotted
        if first in bound and re.fullmatch(r"[\w.]+", rest)
    }


def unlisted_in(code):
    """A name may also be a package on the way to a listed one."""
    public = public_names()
    return {
        name
        for name in names_used_by(code)
        if (package := name.partition(".")[0]) not in PACKAGES
        or (package == "imaging" and not any(f"{each}.".startswith(f"{name}.") for each in public))
    }


def docstring_of(path):
    return ast.get_docstring(ast.parse(path.read_text("utf-8")))


def test_figures_2_to_10_have_one_example_each():
    titles = [docstring_of(path) for path in EXAMPLES if path.parent.name == "paper"]
    numbers = [re.match(r"Figures? (\d+(?: and \d+)?):", title)[1] for title in titles]
    assert [int(each) for text in numbers for each in text.split(" and ")] == list(range(2, 11))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_uses_only_the_public_api(path):
    code = path.read_text("utf-8")
    assert any(name.startswith("imaging.") for name in names_used_by(code))
    assert unlisted_in(code) == set()
    assert not re.findall(r"\._\w+", code)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_has_a_title_and_some_words(path):
    assert re.match(r".+\n=+\n\n\S", docstring_of(path))


def test_no_example_is_left_unrun_for_its_name():
    others = set((DOCS / "examples").rglob("*.py")) - set(EXAMPLES)
    assert {path.name for path in others} == {"scraper.py"}


@pytest.mark.parametrize(
    ("code", "unlisted"),
    [
        ("import imaging\nimaging.report.plot_scene(imaging.simulate('paper')).axes", set()),
        ("from imaging.inference.echosounder import *", {"imaging.inference.echosounder.*"}),
        ("import imaging as sonar\nsonar.report.charts", {"imaging.report.charts"}),
        ("from imaging import report\nreport.plot", {"imaging.report.plot"}),
        ("from imaging.fans.reading import fans_of", {"imaging.fans.reading.fans_of"}),
        ("import scipy", {"scipy"}),
    ],
)
def test_an_unlisted_name_is_found_however_it_is_reached(code, unlisted):
    assert unlisted_in(code) == unlisted
