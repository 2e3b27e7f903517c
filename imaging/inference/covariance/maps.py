"""The covariance's parameters in sliding windows."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from imaging.errors import InputError
from imaging.fans.reading import fans_of
from imaging.inference.covariance.estimation import Estimator

if TYPE_CHECKING:
    import xarray as xr

MOST_WINDOWS = 2000
_UNITS = {"variance": "1", "length_x_m": "m", "length_z_m": "m"}
_LEAST_SHARE_IN_FAN = 0.75


def map_covariance(
    dataset: "xr.Dataset",
    size_m: Sequence[float],
    x_m: Sequence[float] | None = None,
    z_m: Sequence[float] | None = None,
    *,
    covariance: str = "auto",
    progress: Callable[[int, int], None] | None = None,
) -> "xr.Dataset":
    """Fits in windows of `size_m` (x, z) that overlap by half, over `x_m` by `z_m`.

    Each quantity comes with `_low`, `_high` and `_resolved`, on the windows' centres.
    It is NaN where a window leaves the fan; `doubtful` marks fits that gave a warning.
    """
    import xarray as xr

    fans, estimator = fans_of(dataset), Estimator("fit", covariance)
    if len(size_m) != 2 or not all(0 < size < math.inf for size in size_m):
        raise InputError(f"size_m: needs a positive width and height, not {list(size_m)}.")
    whole = fans.window(x_m, z_m)
    spans = list(zip((whole.x_m, whole.z_m), size_m, strict=True))
    counts = [max(1, int(2 * np.ptp(span) / size + 1e-9) - 1) for span, size in spans]
    if math.prod(counts) > MOST_WINDOWS:
        raise InputError(
            f"size_m: gives {math.prod(counts):,} windows; the limit is {MOST_WINDOWS}."
        )
    x, z = (
        np.mean(span) + (np.arange(count) - (count - 1) / 2) * size / 2
        for (span, size), count in zip(spans, counts, strict=True)
    )
    shape, half = (z.size, x.size), np.outer(size_m, [-0.5, 0.5])
    maps = {
        f"{name}{part}": np.full(shape, np.nan) for name in _UNITS for part in ("", "_low", "_high")
    }
    flags = {
        name: np.zeros(shape, bool) for name in (*(f"{n}_resolved" for n in _UNITS), "doubtful")
    }
    models, cause = np.full(shape, "", object), "None lies mostly inside the fan."
    for done, place in enumerate(np.ndindex(shape)):
        if progress is not None:
            progress(done, math.prod(shape))
        try:
            window = fans.window(x[place[1]] + half[0], z[place[0]] + half[1])
            area_m2 = fans.sample_area_m2[window.beams, window.samples][window.inside].sum()
            if area_m2 < _LEAST_SHARE_IN_FAN * math.prod(size_m):
                continue
            found = estimator(fans, window)
        except InputError as error:
            cause = str(error)
            continue
        models[place], flags["doubtful"][place] = found.covariance or "", bool(found.warnings)
        for name in _UNITS:
            quantity = getattr(found, name)
            flags[f"{name}_resolved"][place] = quantity.resolved
            for part, value in (
                ("", quantity.value),
                ("_low", quantity.low),
                ("_high", quantity.high),
            ):
                maps[name + part][place] = np.nan if value is None else value
    if progress is not None:
        progress(math.prod(shape), math.prod(shape))
    if np.isnan(maps["variance"]).all():
        raise InputError(f"No window of {size_m[0]:g} by {size_m[1]:g} m gives a fit. {cause}")
    result = xr.Dataset(
        {
            name: (("z", "x"), values)
            for name, values in {"covariance": models, **maps, **flags}.items()
        },
        coords={"z": ("z", z, {"units": "m"}), "x": ("x", x, {"units": "m"})},
        attrs={"size_m": list(size_m)},
    )
    for name in maps:
        result[name].attrs["units"] = _UNITS[name.removesuffix("_low").removesuffix("_high")]
    return result
