"""Say how a job differs from the one that an output already holds."""

from collections.abc import Iterator
from typing import Any

import numpy as np


def differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """A phrase for each dotted key whose value differs."""
    alike = isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > 0
    if alike and isinstance(old[0], dict):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, float) and isinstance(new, float) and np.isclose(old, new, 1e-12, 0):
        return  # a computed value may differ in its last digit between machines
    elif old != new:
        brief = len(f"{old}{new}") < 60
        yield f"{key} was {old} and is now {new}" if brief else f"{key} differs"
