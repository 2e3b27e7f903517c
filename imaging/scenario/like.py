"""A simulated sonar that resembles a real one."""

import math

from imaging.scenario.model import Scenario
from imaging.scenario.setup import MOST_TIME_BANDWIDTH

_HAMMING_WIDTH = 1.303  # at half power, in wavelengths over the aperture
_CELLS = 3e6


def _figures(value: float, count: int = 4) -> float:
    return float(f"{value:.{count}g}")


def scenario_like(
    *,
    frequency_hz: float,
    sound_speed_m_s: float,
    absorption_db_km: float,
    pulse_length_s: float,
    beam_width_deg: float,
    along_track_deg: float,
    widest_deg: float,
    beam_step_deg: float,
    range_step_m: float,
    farthest_m: float,
    bandwidth_hz: float | None = None,
) -> Scenario:
    """A Hamming array of that beam width, in uniform speckle. A NaN absorption is computed."""
    half_swath_rad = math.radians(min(widest_deg + beam_step_deg / 2, 90))
    step_m = _figures(farthest_m * math.sqrt(half_swath_rad / _CELLS), 2)
    half_m, depth_m = (
        math.ceil(1.02 * farthest_m * part) for part in (math.sin(half_swath_rad), 1)
    )
    absorption = (
        {} if math.isnan(absorption_db_km) else {"absorption_db_km": _figures(absorption_db_km)}
    )
    frequency_hz = _figures(frequency_hz)
    pulse_length_s = min(_figures(max(pulse_length_s, 1.01 / frequency_hz)), 0.1)
    most_hz = min(frequency_hz, 0.999 * MOST_TIME_BANDWIDTH / pulse_length_s)
    return Scenario(
        pings=5,
        water={"sound_speed_m_s": round(sound_speed_m_s, 1), **absorption},
        sonar={
            "frequency_hz": frequency_hz,
            "pulse_length_s": pulse_length_s,
            "bandwidth_hz": bandwidth_hz and min(_figures(bandwidth_hz), most_hz),
            "elements": round(2 * _HAMMING_WIDTH / math.radians(beam_width_deg)) + 1,
            "pitch_m": _figures(0.4999 * sound_speed_m_s / frequency_hz, 5),
            "swath_deg": round(2 * math.degrees(half_swath_rad), 2),
            "along_track_deg": _figures(min(along_track_deg, 90)),
            "beam_step_deg": _figures(min(max(beam_step_deg, 1e-4), 90)),
            "range_m": [_figures(range_step_m), _figures(max(farthest_m, 2 * range_step_m))],
            "range_step_m": _figures(range_step_m),
        },
        grid={"x_m": [-half_m, half_m], "z_m": [0, depth_m], "step_m": step_m},
        regions=[{"name": "water", "variance": 0, "mean": 0.003, "lengths_m": [2 * step_m] * 2}],
    )
