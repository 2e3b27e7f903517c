"""Everything public has a NumPy-style docstring, and its example runs."""

import doctest
import inspect
import re

import pytest

import imaging


def public(value):
    if inspect.ismodule(value):
        for name in value.__all__:
            yield from public(getattr(value, name))
    elif callable(value):
        yield value
        for name, member in inspect.getmembers(value, inspect.isfunction):
            if member.__module__.startswith("imaging") and not name.startswith(("_", "model_")):
                yield member


@pytest.mark.parametrize(
    "item", list(dict.fromkeys(public(imaging))), ids=lambda item: item.__qualname__
)
def test_its_parameters_are_described_and_its_example_runs(item, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(item)
    if not (inspect.isclass(item) and issubclass(item, Exception)):
        described = {
            name for names in re.findall(r"^(\S.*) : ", text, re.M) for name in names.split(", ")
        }
        names = {name for name in inspect.signature(item).parameters if name[0] != "_"}
        assert names - described <= {"self"}
    assert inspect.isclass(item) or "\nReturns\n" in text
    example = doctest.DocTestParser().get_doctest(text, {}, item.__qualname__, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed
