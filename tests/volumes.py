"""A planar array's pings of any sv, made without the simulator, to check the analyses against."""

import json

import numpy as np
import xarray as xr
from scipy import fft, ndimage

import imaging
from imaging.fields.covariance import correlation

SONAR = {
    "elements": 32,
    "rows": 32,
    "pitch_wavelengths": 1.5,
    "swath_deg": 30,
    "beam_step_deg": 1.0,
    "pulse_length_s": 200e-6,
    "range_m": [10, 50],
    "range_step_m": 0.1,
}
SPEED_M_S = 1500.0


def gaussian_field(seed, lengths_m, low_m, high_m, model="spherical"):
    """Give a function of x, y and z with unit variance, by circulant embedding."""
    steps_m = np.divide(lengths_m, 8)
    sizes = (np.subtract(high_m, low_m) / steps_m + 10).astype(int)
    shape = [fft.next_fast_len(size, True) for size in sizes]
    lags = np.ix_(*(fft.fftfreq(size, 8 / size).astype("f4") for size in shape))
    spectrum = fft.rfftn(correlation(model, np.sqrt(sum(lag**2 for lag in lags)))).real
    white = np.random.default_rng([seed, 1]).standard_normal(shape, "f4")
    values = fft.irfftn(fft.rfftn(white) * np.sqrt(np.maximum(spectrum, 0)), shape)

    def at(*places_m):
        parts = zip(places_m, low_m, steps_m, strict=True)
        indices = [(place - low) / step for place, low, step in parts]
        return ndimage.map_coordinates(values, indices, order=0, mode="grid-wrap")

    return at


def planar_pings(sv_at, seed=0, pings=1, sonar=None, **keys):
    """Give pings of `sv_at(x, y, z)` at rest: speckle, through two Hamming arrays and the pulse."""
    from imaging.acoustics import pulse

    sonar = SONAR | (sonar or {})
    water = {"sound_speed_m_s": SPEED_M_S, "absorption_db_km": 50.0}
    scenario = imaging.Scenario(pings=pings, sonar=sonar, water=water, **keys)
    half_deg = sonar["swath_deg"] / 2
    angle_deg = np.arange(-half_deg, half_deg + 1e-9, sonar["beam_step_deg"])
    step_m = sonar["range_step_m"] / 2
    range_m = np.arange(sonar["range_m"][0], sonar["range_m"][1] + 1e-9, step_m)
    sines = np.sin(np.radians(np.arange(-half_deg + 0.25, half_deg, 0.5)))
    across, ahead, at_m = sines[None, :, None], sines[:, None, None], range_m
    places_m = across * at_m, ahead * at_m, np.sqrt(1 - across**2 - ahead**2) * at_m
    amplitude = np.sqrt(sv_at(*np.broadcast_arrays(*places_m))).astype("f4")

    def steering(count):
        weights = np.hamming(count) if sonar.get("shading") != "uniform" else np.ones(count)
        places = (np.arange(count) - (count - 1) / 2) * sonar["pitch_wavelengths"]
        offsets = np.subtract.outer(np.sin(np.radians(angle_deg)), sines)
        pattern = np.cos(2 * np.pi * offsets[..., None] * places) @ weights
        return (pattern / np.linalg.norm(pattern, axis=1, keepdims=True)).astype("f4")

    lags = np.arange(-12, 13) * 2 * step_m / SPEED_M_S / sonar["pulse_length_s"]
    echo = pulse.envelope(lags) / np.linalg.norm(pulse.envelope(lags))
    random = np.random.default_rng([seed, 2])
    sv = np.zeros((pings, angle_deg.size, angle_deg.size, range_m[::2].size))
    for ping in sv:
        for _ in "real", "imaginary":
            draws = amplitude * random.standard_normal(amplitude.shape, "f4")
            beams = np.tensordot(steering(sonar["rows"]), steering(sonar["elements"]) @ draws, 1)
            ping += ndimage.convolve1d(beams, echo, 2)[..., ::2] ** 2 / 2
    coords = {"angle_y": angle_deg, "angle": angle_deg, "range": range_m[::2].round(9)}
    return xr.Dataset(
        {"sv": (("ping", *coords), (10 * np.log10(sv + 1e-40)).astype("f4"))},
        {"ping": np.arange(pings), **coords},
        {"scenario": json.dumps(scenario.model_dump(mode="json", exclude_none=True))},
    )
