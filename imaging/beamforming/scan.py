"""Scan conversion: from a fan of beams and ranges to a Cartesian grid."""

import numpy as np

from imaging.backend.base import Array


def nearest(axis: Array, wanted: Array) -> tuple[Array, Array]:
    """The nearest index on a rising axis, and whether it is within half a step."""
    half_step = (axis[-1] - axis[0]) / (2 * max(axis.size - 1, 1))
    inside = (wanted >= axis[0] - half_step) & (wanted <= axis[-1] + half_step)
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, wanted), inside


def scan_lookup(angle_deg: Array, range_m: Array, x_m: Array, z_m: Array) -> Array:
    """`[z, x]`: the nearest pixel's index in the flattened fan, or -1 outside the fan."""
    x, z = x_m[None, :], z_m[:, None]
    beam, in_swath = nearest(angle_deg, np.degrees(np.arctan2(x, z)))
    sample, in_range = nearest(range_m, np.sqrt(x * x + z * z))
    return np.where(in_swath & in_range, beam * range_m.size + sample, -1)


def scan_convert(fan: Array, angle_deg: Array, range_m: Array, x_m: Array, z_m: Array) -> Array:
    """`fan[..., angle, range]` at `[..., z, x]` by nearest neighbour; NaN outside the fan."""
    lookup = scan_lookup(angle_deg, range_m, x_m, z_m)
    return np.where(lookup >= 0, fan[..., *np.divmod(lookup, range_m.size)], np.float32(np.nan))
