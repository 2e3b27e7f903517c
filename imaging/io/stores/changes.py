"""Say how a job differs from the one that an output already holds."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from imaging.text import named


def differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """Give a phrase for each dotted key whose value differs."""
    alike = isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > 0
    if alike and isinstance(old[0], dict):
        old = dict(enumerate(old))
        new = dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, float) and isinstance(new, float) and np.isclose(old, new, 1e-12, 0):
        return  # a computed value may differ in its last digit between machines
    elif old != new:
        was, is_now = ("not given" if own is None else own for own in (old, new))
        brief = len(f"{old}{new}") < 60
        yield f"{key} was {was} and is now {is_now}" if brief else f"{key} differs"


def file_change(old: Mapping[str, int], new: Mapping[str, int]) -> str:
    """Give a phrase for inputs whose contents differ, from the files' sizes by name."""
    for name in sorted(old.keys() & new.keys()):
        if new[name] != old[name]:
            change = "grown" if new[name] > old[name] else "shrunk"
            return f"{name} has {change} since then, from {old[name]:,} to {new[name]:,} bytes"
    if added := sorted(new.keys() - old.keys()):
        return f"it was made without {named(added)}"
    if gone := sorted(old.keys() - new.keys()):
        verb = "have" if gone[1:] else "has"
        return f"it was made with {named(gone)} too, which {verb} gone from the inputs"
    return "the inputs' contents differ"
