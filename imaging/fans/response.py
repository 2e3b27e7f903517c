"""How a sonar responds to the water, and how well each part of that is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imaging.acoustics.aperture import is_perfect_line
from imaging.acoustics.array import axis_gain
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.beamforming.beamformer import Beamformer
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from imaging.beamforming.point_spread import PointSpread

# Assumed standard deviations of Sv: after a calibration, and of a multibeam that has had none.
CALIBRATED_SD_DB = 1.0
UNCALIBRATED_SD_DB = 15.0
# Chosen by hand, to lie above the -31 to -46 dB at which the seabed leaks in public recordings.
RECORDED_SIDE_LOBE_DB = -27.0
# How far a plume's image in the side lobes may lie above their stated level. Both are by hand.
_DESIGN_LOBE_MARGIN_DB = 8.0
_RECORDED_LOBE_MARGIN_DB = 2.0
_HIGH_SIDE_LOBE_DB = -20.0  # by hand
# Set by hand while the covariance fit's intervals were calibrated. Speckle tells nothing of the
# width along the track, and a sonar's sectors differ in frequency and so in width.
_RECORDED_WIDTH_ERRORS = 0.01, 0.15, 0.05


@dataclass(frozen=True, eq=False)
class SonarResponse:
    """What an analysis may assume of a sonar. Each default is the cautious one."""

    instrument: Instrument
    calibration_sd_db: float = UNCALIBRATED_SD_DB
    exact_point_spread: bool = False
    """Whether the beams and the pulse blur exactly as the instrument's settings say."""
    width_errors: tuple[float, float, float] = _RECORDED_WIDTH_ERRORS
    """The widths across, along the track and in range have these relative standard errors.

    They are what is left after the speckle has corrected the settings.
    """
    side_lobe_floor_db: float | None = RECORDED_SIDE_LOBE_DB
    """The leak from any beam into any other; None if the beam pattern's own side lobes hold."""
    even_gains: bool = False
    """Whether all beams, sectors and modes have the same gain."""
    clips: bool = True
    """Whether its recorder has a floor, on which faint samples lie."""
    rings: bool = True
    """Whether the array rings on after the pulse, and so is deaf at short range."""
    loses_bottom: bool = True
    """Whether a ping without a bottom detection may still hold the seabed."""
    noise_sv: Callable[[], Array] | None = None
    """It gives the noise's sv by beam and sample, where that is known."""
    beamformer: Beamformer = DELAY_AND_SUM

    @classmethod
    def of_design(
        cls,
        instrument: Instrument,
        noise_sv: Callable[[], Array] | None = None,
        beamformer: Beamformer = DELAY_AND_SUM,
    ) -> "SonarResponse":
        """A sonar that is exactly what its settings say."""
        return cls(
            instrument,
            calibration_sd_db=0.0,
            exact_point_spread=True,
            width_errors=(0.0, 0.0, 0.0),
            side_lobe_floor_db=None,
            even_gains=True,
            clips=False,
            rings=False,
            loses_bottom=False,
            noise_sv=noise_sv,
            beamformer=beamformer,
        )

    @classmethod
    def of_recording(cls, instrument: Instrument, *, calibrated: bool) -> "SonarResponse":
        """A sonar that is known only by the settings that it logged."""
        return cls(instrument, CALIBRATED_SD_DB if calibrated else UNCALIBRATED_SD_DB)

    @property
    def calibrated(self) -> bool:
        return self.calibration_sd_db < UNCALIBRATED_SD_DB

    @property
    def point_spread(self) -> PointSpread:
        return self.beamformer.point_spread(self.instrument)

    def beam_width_rad(self, angle_rad: float = 0.0) -> float:
        """Give the full width at half power of the beam that is steered to this angle."""
        return self.beamformer.beam_width_rad(self.instrument, angle_rad)

    @property
    def side_lobe_db(self) -> float:
        """Give the most that leaks from one beam into another."""
        if self.side_lobe_floor_db is None:
            return self.beamformer.side_lobe_db(self.instrument) + self._outer_lift_db
        return self.side_lobe_floor_db

    @property
    def _outer_lift_db(self) -> float:
        """An outer beam's gain makes up for wide elements, and lifts its side lobes with it.

        Its Sv is spread over a wider beam, which takes some of that back.
        """
        if not self.instrument.sonar.element_width_m:
            return 0.0
        angle_rad = np.linspace(0, self.instrument.half_swath_rad, 32)
        lift = np.cos(angle_rad) / axis_gain(self.instrument, np.sin(angle_rad)) ** 2
        return 10 * math.log10(lift.max())

    @property
    def side_lobe_warnings(self) -> tuple[str, ...]:
        """Say if an unusual array leaks so much that a search loses part of each plume."""
        if is_perfect_line(self.instrument.sonar) or self.side_lobe_db < _HIGH_SIDE_LOBE_DB:
            return ()
        return (
            f"This array's side lobes reach {self.side_lobe_db:.0f} dB. They hide the faint parts "
            "of plumes, whose cross-sections and amounts may then read several dB low.",
        )

    @property
    def false_image_db(self) -> float:
        """What is this much fainter than a plume beside it may be that plume's side lobes."""
        exact = self.side_lobe_floor_db is None
        return self.side_lobe_db + (_DESIGN_LOBE_MARGIN_DB if exact else _RECORDED_LOBE_MARGIN_DB)
