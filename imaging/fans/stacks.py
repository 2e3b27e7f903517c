"""A planar array's pings as the analyses see them: each is a stack of fans, one for each tilt."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from imaging.backend.base import Array
from imaging.fans.medium import Medium
from imaging.fans.navigation import Navigation, Ping
from imaging.fans.planar_blur import PlanarBlur, planar_blur
from imaging.fans.response import SonarResponse

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class StackedPing:
    sv_db: Array
    """`[row, beam, sample]`, with NaN where nothing was recorded."""
    bottom_m: Array
    """`[row, beam]`: the range at which the sonar detected the seabed, or infinity."""


@dataclass(frozen=True, eq=False)
class FanStack:
    """The finished pings of a planar array. `imaging.fans.reading.pings_of` makes one.

    The rows of one ping share their speckle and their noise as its beams do, and leak into each
    other through side lobes. So they are never taken for pings of their own.
    """

    dataset: "xr.Dataset"
    angle_y_deg: Array
    angle_deg: Array
    range_m: Array
    navigation: Navigation
    """Its own `pings` are the middle row of each."""
    response: SonarResponse
    """Its width along the track is the receive beam's, and its noise has an axis of rows too."""
    medium: Medium
    read: Callable[[Array], Iterator[StackedPing]]
    clear_range_m: float
    """No seabed is known to be heard short of this range."""

    @property
    def blur(self) -> PlanarBlur:
        return planar_blur(self.response.instrument)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.angle_y_deg.size, self.angle_deg.size, self.range_m.size

    @property
    def sv_unit(self) -> str:
        if not self.response.calibrated:
            return "dB, uncalibrated"
        return "dB, relative" if self.medium.relative_levels else "dB re 1/m"

    @property
    def in_view(self) -> Array:
        """Say which `[row, beam]` point into the water. The corners of a wide view do not."""
        ahead, across = (np.sin(np.radians(deg)) for deg in (self.angle_y_deg, self.angle_deg))
        return np.asarray(np.add.outer(ahead**2, across**2) < 1)

    def along(self, navigation: Navigation) -> "FanStack":
        """Give the pings of a part of the navigation, at the places that it states."""
        return replace(self, navigation=navigation)

    def pings(self, rows: Array) -> Iterator[StackedPing]:
        own = self.navigation.rows
        return self.read(np.asarray(rows) if own is None else own[rows])

    def fan(self, ping: int, row: int, middle: Ping) -> Ping:
        """Give one row of a ping's beams. `middle` is the ping as the navigation reads it."""
        (whole,) = self.pings(np.array([ping]))
        tilt_deg = np.full(middle.tilt_deg.size, self.angle_y_deg[row])
        return replace(
            middle, sv_db=whole.sv_db[row], tilt_deg=tilt_deg, bottom_m=whole.bottom_m[row]
        )

    def places_m(self, ping: int, angle_y_deg: Array, angle_deg: Array, range_m: Array) -> Array:
        """Give `[(east, north, down), row, beam, range]`, for this row of the navigation."""
        poses = self.navigation.part(np.full(angle_y_deg.size, ping))
        return poses.beams_on_the_map_m(angle_deg, angle_y_deg[:, None], range_m)

    def in_the_water_m(
        self, ping: int, angle_y_deg: Array, angle_deg: Array, range_m: Array
    ) -> Array:
        """Give them as `[(x, y, z), ...]`: to starboard and ahead of the first ping's array.

        The frame drifts with the current of each depth, so that the water keeps its place in it.
        """
        navigation = self.navigation
        east_m, north_m, z_m = self.places_m(ping, angle_y_deg, angle_deg, range_m)
        current_m_s = navigation.current_at_m_s(z_m if navigation.current_profile else np.zeros(1))
        elapsed_s = navigation.times_s[ping] - navigation.times_s[0]
        start_m = complex(*navigation.place_m[0, :2]) + current_m_s * elapsed_s
        level_m = (east_m - start_m.real) + 1j * (north_m - start_m.imag)
        level_m *= np.exp(1j * navigation.main_heading_rad)
        return np.array([level_m.real, level_m.imag, z_m])
