"""Planar arrays for the tests, and their channels and beams by the direct spherical sum."""

import numpy as np

from imaging import Scenario
from imaging.acoustics import pulse
from imaging.acoustics.instrument import Instrument

WATER = {"sound_speed_m_s": 1500, "absorption_db_km": 40}
VIEW = {"pulse_length_s": 2e-4, "swath_deg": 30, "beam_step_deg": 1.5, "range_step_m": 0.07}
FULL = {"elements": 32, "rows": 32, "pitch_wavelengths": 1.5}
LITTLE = {"elements": 12, "rows": 10, "pitch_m": 0.009, "row_pitch_m": 0.012, "swath_y_deg": 24}


def planar(sonar, range_m, **keys):
    return Scenario(
        **{"pings": 1, "water": WATER, **keys}, sonar={**VIEW, **sonar, "range_m": range_m}
    )


def anywhere(count, side_m, seed=0):
    x_m, y_m = np.random.default_rng(seed).uniform(-side_m / 2, side_m / 2, (2, count))
    return {"element_x_m": x_m, "element_y_m": y_m, "shading": "uniform"}


def thinned(count, seed=0):
    weights = np.random.default_rng(seed).permutation(1024) < count
    return {**FULL, "weights": weights.astype(float)}


def places_m(u, v, range_m):
    u, v, range_m = np.broadcast_arrays(u, v, range_m)
    return np.stack([u, v, np.sqrt(1 - u**2 - v**2)], axis=-1) * range_m[..., None]


def targets_at(places, ts_db=-40.0):
    return [
        {"x_m": x, "y_m": y, "z_m": z, "ts_db": ts_db} for x, y, z in np.reshape(places, (-1, 3))
    ]


def on_axis_m(angle_y_deg, angle_deg, range_m):
    return places_m(np.sin(np.radians(angle_deg)), np.sin(np.radians(angle_y_deg)), range_m)


class DirectSum:
    """Each point's spherical wave on each element, with no sampling and no separation."""

    def __init__(self, scenario, places, lengths_m):
        self.instrument = own = Instrument.of(scenario)
        self.elements_m = np.column_stack([own.element_m, own.element_y_m, 0 * own.element_m])
        self.paths_m, back_m = self._paths_m(places)
        turned = np.exp(-(own.absorption_np_m + 1j * own.wavenumber_rad_m) * self.paths_m)
        spread = np.reshape(lengths_m, (-1, 1)) / ((self.paths_m - back_m) * back_m)
        self.echoes = own.source_pa_m * spread * turned * own.aperture.gains

    def _paths_m(self, places):
        back_m = np.linalg.norm(places[:, None] - self.elements_m, axis=-1)
        return np.linalg.norm(places, axis=1)[:, None] + back_m, back_m

    def heard(self, path_m):
        late = (path_m - self.paths_m) / self.instrument.pulse_path_m
        return np.sum(self.echoes * pulse.envelope(late), axis=0)

    def channels(self, time_s):
        return np.transpose([self.heard(t * self.instrument.sound_speed_m_s) for t in time_s])

    def beams(self, places):
        own = self.instrument
        range_m = np.linalg.norm(places, axis=1)
        sums = [
            self.heard(path_m) * np.exp(1j * own.wavenumber_rad_m * path_m) @ own.aperture.weights
            for path_m in self._paths_m(places)[0]
        ]
        return sums * range_m**2 * np.exp(2 * own.absorption_np_m * range_m) / own.source_pa_m
