"""The response of a user's own beamformer, as a store keeps it for the analyses."""

import functools
import json
import math
from dataclasses import asdict, dataclass

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend
from imaging.beamforming.beamformer import Beamformer
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from imaging.beamforming.point_spread import PointSpread
from imaging.scenario.setup import Noise


@dataclass(frozen=True)
class MeasuredBeamformer:
    """A `Beamformer` that forms no beams, so that no analysis needs the user's code."""

    name: str
    linear: bool
    sine_step: float
    beam: tuple[float, ...]
    """A point's amplitude on even steps of sine, about the beam's axis."""
    beam_phase_rad: tuple[float, ...]
    angle_deg: tuple[float, ...]
    volume_db: tuple[float, ...]
    """Its sampled volume at those angles, over that of delay-and-sum."""

    @classmethod
    def of(
        cls, name: str, beam: Array, sine_step: float, angle_deg: Array, volume: Array, linear: bool
    ) -> "MeasuredBeamformer":
        parts = np.abs(beam), np.angle(beam), angle_deg, 10 * np.log10(volume)
        return cls(name, linear, float(sine_step), *(tuple(np.round(p, 6).tolist()) for p in parts))

    @classmethod
    def stated_by(cls, beamformer: Beamformer, instrument: Instrument) -> "MeasuredBeamformer":
        """Keep what a beamformer of the whole protocol says of itself."""
        spread = beamformer.point_spread(instrument)
        own, usual = (item.sampled_volume_m3(instrument) for item in (beamformer, DELAY_AND_SUM))
        return cls.of(
            type(beamformer).__name__,
            spread.beam,
            spread.across.offset[1],
            instrument.angle_deg,
            (own / usual).mean(axis=1),
            bool(getattr(beamformer, "linear", True)),
        )

    @classmethod
    def from_json(cls, text: str) -> "MeasuredBeamformer":
        keys = json.loads(text)
        return cls(**(keys | {key: tuple(v) for key, v in keys.items() if isinstance(v, list)}))

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def beams(self, channels: Array, instrument: Instrument, backend: Backend) -> Array:
        raise TypeError(f"A store keeps the response of {self.name}, and not its code.")

    def noise_sv(self, noise: Noise, instrument: Instrument) -> Array:
        raise TypeError(f"How {self.name} passes noise is not measured.")

    def sampled_volume_m3(self, instrument: Instrument) -> Array:
        volume_db = np.interp(instrument.angle_deg, self.angle_deg, self.volume_db)
        usual_m3 = DELAY_AND_SUM.sampled_volume_m3(instrument)
        return np.asarray(usual_m3 * 10 ** (volume_db[:, None] / 10))

    def point_spread(self, instrument: Instrument) -> PointSpread:
        return _point_spread(self, instrument)

    def _sides(self) -> tuple[Array, Array]:
        """Give the power outward from the peak, either way."""
        power = np.square(self.beam) / max(self.beam) ** 2
        peak = int(power.argmax())
        return power[peak::-1], power[peak:]

    def beam_width_rad(self, instrument: Instrument, angle_rad: float = 0.0) -> float:
        steps = [
            np.interp(-0.5, -np.minimum.accumulate(side), np.arange(side.size))
            for side in self._sides()
        ]
        half = np.mean(steps) * self.sine_step
        low, high = np.arcsin(np.clip(math.sin(angle_rad) + np.array([-half, half]), -1, 1))
        return float(high - low)

    def side_lobe_db(self, instrument: Instrument) -> float:
        highest = 1e-12
        for side in self._sides():
            rising = np.flatnonzero((np.diff(side) > 0) & (side[:-1] < 0.5))
            highest = max(highest, side[rising[0] if rising.size else -1 :].max())
        return 10 * math.log10(highest)


@functools.lru_cache(maxsize=8)
def _point_spread(measured: MeasuredBeamformer, instrument: Instrument) -> PointSpread:
    beam = np.array(measured.beam) * np.exp(1j * np.array(measured.beam_phase_rad))
    is_real = np.abs(beam.imag).max() < 1e-5
    return PointSpread.of(beam.real if is_real else beam, measured.sine_step, instrument)
