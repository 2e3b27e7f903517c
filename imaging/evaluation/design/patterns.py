"""A sonar's beam pattern and point-spread function, and the figures that describe them."""

import math
from dataclasses import dataclass, field

import numpy as np

from imaging.acoustics import pulse
from imaging.acoustics.aperture import Aperture
from imaging.acoustics.array import array_factor, element_pattern
from imaging.acoustics.compressed_pulse import compressed_pulse
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.resolution import range_resolution_m, straddle_losses_db
from imaging.acoustics.transmit import transmit_amplitude
from imaging.backend.base import Array
from imaging.inference.results import NOT_IN_JSON, Result
from imaging.showing import Plotted

_FAR_DEG = 20.0, 55.0
_STEPS_IN_A_LOBE = 32
_MOST_STEPS = 2**19
_MOST_PLANE_STEPS = 1536
_GRATING_POWER = 0.25  # of the array factor's peak
_FAINTEST = 1e-20


@dataclass(frozen=True)
class Pattern(Result, Plotted):
    """One beam of a sonar. Widths are full widths at half power, and levels are over its axis'.

    Attributes
    ----------
    steered_deg : float
        Where the beam points, toward starboard.
    beam_width_deg, along_track_width_deg : float
        Its width across the track, and along it.
    side_lobe_db : float or None
        Its highest side lobe, which may be a grating lobe; None if it has none. A planar array's
        is the highest within its view.
    floor_db : float or None
        Its mean power from 20° to 55° off its axis, without its main and grating lobes.
    directivity_db : float
        The receiving array's directivity index.
    range_resolution_m : float
        The echo's width along the range, after a chirp is compressed.
    loss_between_beams_db, loss_between_ranges_db : float
        What a point loses if it lies half way between two beams, or two ranges.
    angle_deg, power_db : numpy.ndarray
        The beam pattern across the track, at the carrier.
    point_spread_db : numpy.ndarray
        What the beam reads of a point, on `[angle, range]`.
    point_angle_deg, point_range_m : numpy.ndarray
        That point's angle, and how much farther it lies than the sample.
    """

    steered_deg: float
    beam_width_deg: float
    along_track_width_deg: float
    side_lobe_db: float | None
    floor_db: float | None
    directivity_db: float
    range_resolution_m: float
    loss_between_beams_db: float
    loss_between_ranges_db: float
    warnings: tuple[str, ...]
    angle_deg: Array = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    power_db: Array = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    point_spread_db: Array = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    point_angle_deg: Array = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    point_range_m: Array = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    plane_db: Array | None = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    """A planar array's pattern on `[v, u]`, for direction sines from -1 to 1."""


def _db(power: Array) -> Array:
    return np.asarray(10 * np.log10(np.maximum(power, _FAINTEST)))


@dataclass(frozen=True)
class _Cut:
    """A beam's power on even steps of angle, along one axis of the array."""

    angle_rad: Array
    power: Array
    factor_power: Array
    """That of the array alone, in which grating lobes are as high as the main one."""
    axis: int

    @classmethod
    def of(
        cls, instrument: Instrument, aperture: Aperture, pitch_m: float, steered: float
    ) -> "_Cut":
        per_sine = pitch_m / instrument.wavelength_m
        steps = min(
            max(math.pi * _STEPS_IN_A_LOBE * aperture.pitches * per_sine, 3600), _MOST_STEPS
        )
        step_rad = math.pi / steps
        before, after = (math.floor((math.pi / 2 + side * steered) / step_rad) for side in (1, -1))
        angle_rad = steered + np.arange(-before, after + 1) * step_rad
        sine = np.sin(angle_rad)
        factor_power = np.abs(array_factor(aperture, (sine - sine[before]) * per_sine)) ** 2
        power = factor_power * element_pattern(instrument, sine) ** 2
        return cls(angle_rad, power / power[before], factor_power, before)

    def _ends(self, power: Array) -> tuple[Array, Array]:
        """Give the way out from the axis, to port and to starboard."""
        return power[self.axis :: -1], power[self.axis :]

    @property
    def width_rad(self) -> float:
        steps = sum(
            _steps_to(side, self.power[self.main].max() / 2) for side in self._ends(self.power)
        )
        return float(steps * (self.angle_rad[1] - self.angle_rad[0]))

    @property
    def main(self) -> slice:
        """Give the main lobe, out to the first dip below half power on either side."""
        port, starboard = (
            _first((np.diff(side) > 0) & (side[:-1] < 0.5), side.size)
            for side in self._ends(self.factor_power)
        )
        return slice(max(self.axis - port, 0), self.axis + starboard + 1)

    def side_lobe_power(self, within_rad: float) -> float:
        heard = self.power * (np.abs(self.angle_rad) <= within_rad)
        return float(np.delete(heard, self.main).max(initial=0))

    @property
    def floor_power(self) -> float:
        sine = np.sin(self.angle_rad)
        main = sine[self.main]
        grating = np.r_[-np.inf, sine[self.factor_power > _GRATING_POWER], np.inf]
        above = np.searchsorted(grating, sine)
        apart = np.minimum(sine - grating[above - 1], grating[above] - sine)
        off_deg = np.degrees(np.abs(self.angle_rad - self.angle_rad[self.axis]))
        far = (off_deg >= _FAR_DEG[0]) & (off_deg <= _FAR_DEG[1]) & (apart > np.ptp(main) / 2)
        return float(self.power[far].mean()) if far.any() else 0.0


def _first(where: Array, otherwise: int) -> int:
    return int(np.argmax(where)) if where.any() else otherwise


def _steps_to(falling: Array, level: float) -> float:
    """Say how far along it first falls below a level, between its samples."""
    below = _first(falling < level, 0)
    if not below:
        return falling.size - 1.0
    return float(below - (level - falling[below]) / (falling[below - 1] - falling[below]))


def _transmit_width_rad(instrument: Instrument) -> float:
    sonar = instrument.sonar
    along, step = np.linspace(0, min(math.radians(sonar.along_track_deg), 1), 513, retstep=True)
    return 2 * math.asin(min(step * _steps_to(transmit_amplitude(sonar, along) ** 2, 0.5), 1))


def _plane_power(instrument: Instrument, steered_sine: float) -> tuple[Array, Array]:
    """Give direction sines from -1 to 1, and a planar array's power on `[v, u]`."""
    places_m = instrument.element_m, instrument.element_y_m
    lobes = 2 * max(map(np.ptp, places_m)) / instrument.wavelength_m
    sine = np.linspace(-1, 1, 2 * round(min(max(8 * lobes, 256), _MOST_PLANE_STEPS) / 2) + 1)
    across, along = (
        np.exp(1j * instrument.wavenumber_rad_m * np.outer(sine - steered, place_m)).astype("c8")
        * element_pattern(instrument, sine)[:, None].astype("f4")
        for place_m, steered in zip(places_m, (steered_sine, 0), strict=True)
    )
    power = np.abs((along * instrument.aperture.excitation.astype("c8")) @ across.T) ** 2
    return sine, power / element_pattern(instrument, np.array(steered_sine)) ** 2


def _mean_over_the_sphere(sine: Array, power: Array) -> float:
    """Solid angle is even in u and in the turn about the x axis."""
    turn = np.cos((np.arange(2 * sine.size) + 0.5) * np.pi / (2 * sine.size))
    means = [
        np.interp(math.sqrt(1 - u * u) * turn, sine, column).mean()
        for u, column in zip(sine, power.T, strict=True)
    ]
    return float(np.trapezoid(means, sine) / 2)


def _highest_in_view(
    instrument: Instrument, sine: Array, power: Array, cuts: tuple[_Cut, _Cut]
) -> float:
    """Give a planar array's highest side lobe. The cuts hold the peaks on the axes more exactly."""
    u, v = (np.sin(cut.angle_rad[cut.main][[0, -1]]) for cut in cuts)
    main = np.outer((sine >= v[0]) & (sine <= v[1]), (sine >= u[0]) & (sine <= u[1]))
    halves_rad = instrument.half_swath_rad, instrument.half_swath_y_rad
    across, along = (np.abs(sine) <= math.sin(half_rad) for half_rad in halves_rad)
    on_axes = map(_Cut.side_lobe_power, cuts, halves_rad)
    return float(power[np.outer(along, across) & ~main].max(initial=max(on_axes)))


def _point_spread(instrument: Instrument, cut: _Cut) -> tuple[Array, Array, Array]:
    """Sum the pulse's spectrum times the array's pattern at each of its frequencies."""
    steered_rad = cut.angle_rad[cut.axis]
    ends_rad = np.clip(steered_rad + 10 * cut.width_rad * np.array([-1, 1]), -np.pi / 2, np.pi / 2)
    angle_rad = np.linspace(ends_rad[0], ends_rad[1], 401)
    offset = np.sin(angle_rad) - math.sin(steered_rad)
    reach_m = 0.75 * instrument.pulse_path_m + instrument.half_aperture_m * np.abs(offset).max() / 2
    range_m = np.linspace(-reach_m, reach_m, 201)
    # So many frequencies keep the sum's own repeats out of the picture.
    count = 64 + 2 * math.ceil(4 * pulse.SAMPLES_PER_PULSE * reach_m / instrument.short_path_m)
    frequency, share = compressed_pulse(instrument).band(count)
    spectrum = np.sqrt(share) / np.sqrt(share).sum()
    turns = np.outer(offset, 1 + frequency / instrument.cycles) * instrument.pitch_m
    factors = array_factor(instrument.aperture, turns / instrument.wavelength_m)
    delays = np.exp(-4j * np.pi * np.outer(frequency, range_m) / instrument.short_path_m)
    own = element_pattern(instrument, np.sin(np.r_[steered_rad, angle_rad]))
    amplitude = (factors * spectrum) @ delays * (own[1:, None] / own[0])
    return _db(np.abs(amplitude) ** 2), np.degrees(angle_rad), range_m


def pattern_of(instrument: Instrument, steered_deg: float, warnings: tuple[str, ...]) -> Pattern:
    steered_rad = math.radians(steered_deg)
    cut = _Cut.of(instrument, instrument.aperture, instrument.pitch_m, steered_rad)
    plane_db = None
    if instrument.sonar.planar:
        along = _Cut.of(instrument, instrument.aperture_y, instrument.row_pitch_m, 0)
        along_rad = along.width_rad
        sine, power = _plane_power(instrument, math.sin(steered_rad))
        mean_power = _mean_over_the_sphere(sine, power)
        side_lobe = _highest_in_view(instrument, sine, power, (cut, along))
        plane_db = np.where(np.hypot.outer(sine, sine) <= 1, _db(power), np.nan)
    else:
        along_rad = _transmit_width_rad(instrument)
        side_lobe = cut.side_lobe_power(math.pi / 2)
        mean_power = np.trapezoid(cut.power, np.sin(cut.angle_rad)) / 2
    return Pattern(
        steered_deg,
        math.degrees(cut.width_rad),
        math.degrees(along_rad),
        10 * math.log10(side_lobe) if side_lobe else None,
        10 * math.log10(floor) if (floor := cut.floor_power) else None,
        -10 * math.log10(mean_power),
        range_resolution_m(instrument),
        *straddle_losses_db(instrument),
        warnings,
        np.degrees(cut.angle_rad),
        _db(cut.power),
        *_point_spread(instrument, cut),
        plane_db,
    )
