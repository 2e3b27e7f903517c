"""Channels from a closed form, as a tank would give them, which owe nothing to the simulator."""

import numpy as np
import xarray as xr

SPEED_M_S = 1480.0
CARRIER_HZ = 500e3
PULSE_S = 20e-6
ELEMENT_M = (np.arange(24) - 11.5) * 1.4e-3
TANK = {
    "sonar": {
        "frequency_hz": CARRIER_HZ,
        "pulse_length_s": PULSE_S,
        "source_level_db": 120,
        "swath_deg": 90,
        "along_track_deg": 10,
        "beam_step_deg": 2,
        "range_m": [0.3, 0.7],
        "range_step_m": 0.004,
    },
    "water": {"sound_speed_m_s": SPEED_M_S, "absorption_db_km": 0},
}
POINT = {"angle": 20, "range": 0.5}
LENGTH_M = 0.01


def tank_channels(rate_hz=200e3, start_s=0.0, *, real=False, element_m=ELEMENT_M, pings=1):
    """The echo of one point, from a Hamming pulse of 1 Pa at 1 m."""
    time_s = start_s + np.arange(round((1.1e-3 - start_s) * rate_hz)) / rate_hz
    angle = np.radians(POINT["angle"])
    range_m = POINT["range"]
    back_m = np.hypot(range_m * np.sin(angle) - element_m, range_m * np.cos(angle))[:, None]
    delay_s = (range_m + back_m) / SPEED_M_S
    late = (time_s - delay_s) / PULSE_S
    envelope = (0.54 + 0.46 * np.cos(2 * np.pi * late)) * (np.abs(late) < 0.5)
    echo = LENGTH_M / (range_m * back_m) * envelope
    echo = echo * np.exp(2j * np.pi * CARRIER_HZ * (time_s * real - delay_s))
    values = np.arange(1, pings + 1)[:, None, None] * (echo.real if real else echo)
    coordinates = {"element": element_m, "time": time_s}
    return xr.DataArray(values, coordinates, ("ping", "element", "time"), name="channels")


def tank_with(**sonar):
    keys = TANK["sonar"] | sonar
    return TANK | {"sonar": {key: value for key, value in keys.items() if value is not None}}


def peak_of(dataset, ping=0):
    """Give the place of the loudest sample, and its complex value."""
    beams = dataset.beams[ping].load()
    peak = beams[abs(beams).argmax(...)]
    return {name: peak[name].item() for name in beams.dims}, peak.item()
