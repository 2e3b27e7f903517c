"""What a finished reconstruction says of its own faults."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from imaging.errors import InputError
from imaging.text import counted

if TYPE_CHECKING:
    import xarray as xr

MISFITS = 1
OUTLIERS = 2
UNCONVERGED = 4
"""They are the bits of `doubtful`."""


def misfit_warnings(field: "xr.Dataset") -> Iterator[str]:
    flags = field["doubtful"].values
    if count := np.count_nonzero(flags & OUTLIERS):
        yield (
            f"Some water in {count} of {counted(flags.size, 'tile')} is far brighter or darker "
            "than the covariance allows, as a patch, a plume's edge or a fish is. Its level is "
            "rough, and the water beside it may show false detail. Give it a window of its own, or "
            "state a covariance with a large variance."
        )
    if count := np.count_nonzero(flags & UNCONVERGED):
        yield (
            f"The solver did not converge in {count} of {counted(flags.size, 'tile')}, which may "
            "be off by more than their intervals. A stated variance may be far too large."
        )
    doubtful = (flags & MISFITS) > 0
    misfit = field["misfit"].values
    causes = {
        "stronger": (
            misfit > 1,
            "The window may hold an edge, a plume or fish. They are smoothed too much there, and "
            "the intervals are too narrow. Narrow the window, or state a larger variance.",
        ),
        "weaker": (
            (misfit < 1) & (flags == MISFITS),
            "Much of that detail may be speckle. Let the covariance be fitted, or state a smaller "
            "variance.",
        ),
    }
    for word, (side, advice) in causes.items():
        if (own := doubtful & side).any():
            yield (
                f"The model misfits in {own.sum()} of {counted(own.size, 'tile')}: the detail is "
                f"{word} than the covariance promises, with {np.median(misfit[own]):.2g} times the "
                f"variance. {advice}"
            )


def all_warnings(field: "xr.Dataset") -> list[str]:
    return list(dict.fromkeys([*json.loads(field.attrs["warnings"]), *misfit_warnings(field)]))


def require_a_tile(field: "xr.Dataset") -> None:
    if not field["written"].values.any():
        raise InputError("The reconstruction has no finished tile yet.")
