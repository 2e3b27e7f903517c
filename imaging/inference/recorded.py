"""Imported pings as the analyses see them, though angles and sample rates change between pings."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import uniform_filter1d

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array
from imaging.backend.cpu_datagrams import ON_THE_FLOOR
from imaging.beamforming.delay_and_sum import SILENCE_DB
from imaging.beamforming.scan import nearest
from imaging.errors import InputError
from imaging.inference.fans import Fans, Window, finished_pings
from imaging.inference.response import response_of
from imaging.scenario.like import scenario_like

if TYPE_CHECKING:
    import xarray as xr

MOST_PINGS = 500
_SONAR_SETTINGS = (
    "frequency_hz",
    "sound_speed_m_s",
    "absorption_db_km",
    "pulse_length_s",
    "beam_width_deg",
    "along_track_deg",
)
_MOST_GRID_BEAMS = 1024
_MOST_CLIPPED = 0.2
_MOST_SPECKLE_MISMATCH = 0.15


class RecordedFans(Fans):
    """Pings resampled by nearest neighbour to one polar grid; NaN where masked or not covered.

    Samples on the recorder's floor read as silence. `scenario` is that of a sonar like this one.
    """

    recorded = True

    def __init__(self, dataset: "xr.Dataset", pings: Array | None = None) -> None:
        """With `pings` of one mode, the grid is their own; without, it spans all modes."""
        self.dataset, finished = finished_pings(dataset)
        chosen = finished if pings is None else pings
        self.pings = chosen[np.unique(np.linspace(0, chosen.size - 1, MOST_PINGS).astype(int))]
        self._angles = self._of("angle").astype(float)
        self._steps_m = self._of("sound_speed_m_s") / (2 * self._of("sample_rate_hz"))
        self._modes = np.unique(
            np.column_stack(
                [
                    self._of("receiver"),
                    np.isfinite(self._angles).sum(axis=1),
                    np.rint(20 * np.log(self._of("sample_rate_hz"))),
                    np.rint(4 * np.log(self._of("pulse_length_s"))),
                ]
            ),
            axis=0,
            return_inverse=True,
        )[1].ravel()
        usual = np.flatnonzero(self._modes == np.bincount(self._modes).argmax())
        own = np.sort(self._angles[usual[usual.size // 2]])
        own, step_m = own[np.isfinite(own)], float(self._steps_m[usual[0]])
        if own.size < 2 or not np.ptp(own):
            raise InputError("The recording has too few beams to make a fan of.")
        step_deg = float(np.ptp(own) / (own.size - 1))
        low, high = np.nanmin(self._angles), np.nanmax(self._angles)
        count = min(round((high - low) / step_deg) + 1, _MOST_GRID_BEAMS)
        self.angle_deg = np.linspace(low, high, count) if pings is None else own
        heard = np.isfinite(self.dataset["sv"][self.pings[usual[0]]].values).any(axis=0)
        self.range_m = step_m * np.arange(1, max(np.flatnonzero(heard).max(initial=0), 2) + 1)
        self.scenario = scenario_like(
            **{name: float(np.median(self._of(name)[usual])) for name in _SONAR_SETTINGS},
            widest_deg=float(max(-low, high)),
            beam_step_deg=step_deg,
            range_step_m=step_m,
            farthest_m=float(self.range_m[-1]),
        )
        self.instrument = Instrument.of(self.scenario)

    def _of(self, name: str) -> Array:
        return np.asarray(self.dataset[name][self.pings].values)

    def regridded(
        self, beams: slice = slice(None), samples: slice = slice(None)
    ) -> Iterator[tuple[Array, Array]]:
        """Each ping's Sv and mask on the grid."""
        length = self.dataset.sizes["sample"]
        for ping, angle_deg, step_m in zip(self.pings, self._angles, self._steps_m, strict=True):
            order = np.argsort(angle_deg)[: np.isfinite(angle_deg).sum()]
            beam, covered = nearest(angle_deg[order], self.angle_deg[beams])
            sample = np.rint(self.range_m[samples] / step_m).astype(int)
            picked = np.ix_(order[beam], np.minimum(sample, length - 1))
            sv, mask = (self.dataset[name][ping].values[picked] for name in ("sv", "mask"))
            yield np.where(covered[:, None] & (sample < length), sv, np.nan), mask

    def read(
        self, name: str, beams: slice = slice(None), samples: slice = slice(None)
    ) -> Iterator[Array]:
        """A recording has no phase, so its beams are relative magnitudes."""
        for sv, mask in self.regridded(beams, samples):
            level_db = np.where((mask == ON_THE_FLOOR) & np.isfinite(sv), SILENCE_DB, sv)
            level_db[(mask | ON_THE_FLOOR) != ON_THE_FLOOR] = np.nan
            yield 10 ** (level_db / 20) if name == "beams" else level_db

    @cached_property
    def _totals(self) -> Array:
        """The sum of sv, the number of pings in it, and how many of them were on the floor."""
        totals = np.zeros((3, self.angle_deg.size, self.range_m.size))
        for level_db in self.read("sv"):
            totals[0] += np.nan_to_num(10 ** (level_db.astype(float) / 10))
            totals[1] += np.isfinite(level_db)
            totals[2] += level_db == SILENCE_DB
        return totals

    @cached_property
    def mean_sv(self) -> Array:
        return np.asarray(self._totals[0] / np.maximum(self._totals[1], 1))

    @cached_property
    def usable(self) -> Array:
        """Seen in most of the pings that cover its beam; not so near that the array still rings."""
        count = self._totals[1]
        seen = (count > 0) & (count >= 0.75 * count.max(axis=1, keepdims=True))
        # The seabed's echo begins a little before the sonar detects it.
        seen &= self.range_m < 0.98 * self.range_m[seen.any(axis=0)].max(initial=0)
        return np.asarray(seen & (self.range_m > 3 * self.instrument.pulse_path_m))

    @cached_property
    def noise_sv(self) -> Array:
        """A recording does not say."""
        return np.zeros(self.usable.shape)

    @cached_property
    def floor_sv(self) -> Array:
        """The most noise there can be: the gain's curve, lowered to touch the quietest range."""
        curve = self.range_m**2 * np.exp(4 * self.instrument.absorption_np_m * self.range_m)
        ranges = np.flatnonzero(self.usable.any(axis=0))
        levels = [np.median(self.mean_sv[self.usable[:, j], j]) / curve[j] for j in ranges]
        return np.broadcast_to(curve * np.percentile(levels or [0], 2), self.usable.shape)

    @property
    def times_s(self) -> Array:
        time = self._of("time")
        return np.asarray((time - time[0]) / np.timedelta64(1, "s"))

    def clipping(self, mask: Array) -> tuple[str, ...]:
        share = self._totals[2][mask].sum() / max(self._totals[1][mask].sum(), 1)
        text = (
            f"{share:.0%} of the samples are clipped at the recorder's floor of -64 dB, so levels "
            "and texture are unreliable. A higher gain offset on the sonar avoids this."
        )
        return (text,) * bool(share > _MOST_CLIPPED)

    def narrowed(self, window: Window) -> tuple[Fans, Window]:
        """Texture must not be resampled: take the one mode that sees most of the window."""
        wanted = self.angle_deg[window.beams][window.inside.any(axis=1)]
        low, high = np.nanmin(self._angles, axis=1), np.nanmax(self._angles, axis=1)
        covered = ((wanted >= low[:, None]) & (wanted <= high[:, None])).sum(axis=1)
        mode = np.bincount(self._modes, covered).argmax()
        fans = RecordedFans(self.dataset, self.pings[self._modes == mode])
        return fans, fans.window(window.x_m, window.z_m)

    def cautions(self, window: Window) -> tuple[Mapping[str, float], tuple[str, ...]]:
        check, texts = self._speckle_check(window), self.clipping(self.mask_of(window))
        for way, setting in (("across", "--beam-width-deg"), ("along", "--pulse-length-s")):
            measured, expected = check[f"{way}_measured"], check[f"{way}_expected"]
            if abs(measured - expected) > _MOST_SPECKLE_MISMATCH:
                texts += (
                    f"Neighbours {way} the beams correlate at {measured:.2f}, where the recorded "
                    f"settings give {expected:.2f}. So no length counts as resolved; "
                    f"{setting} sets this on import.",
                )
        return check, texts

    def _speckle_check(self, window: Window) -> dict[str, float]:
        """The correlation of neighbours' intensity, once the water's own texture is divided out."""
        sums = np.zeros((2, 2))
        for level_db in self.read("sv", window.beams, window.samples):
            good = window.inside & np.isfinite(level_db)
            sv = np.where(good, 10 ** (level_db.astype(float) / 10), 0)
            for axis in (0, 1):
                local, weight = (uniform_filter1d(v, 25, 1 - axis) for v in (sv, good * 1.0))
                ratio = np.where(good & (local > 0), sv * weight / np.maximum(local, 1e-300) - 1, 0)
                ratio = np.moveaxis(ratio, axis, 0)
                both = (ratio[1:] != 0) & (ratio[:-1] != 0)
                sums[axis] += (
                    (ratio[1:] * ratio[:-1]).sum(),
                    ((ratio[1:] ** 2 + ratio[:-1] ** 2) * both).sum() / 2,
                )
        response = response_of(self.instrument)
        sine_steps = np.gradient(np.sin(np.radians(self.angle_deg)))[window.beams]
        measured = sums[:, 0] / np.maximum(sums[:, 1], 1e-300)
        return {
            "across_measured": float(measured[0]),
            "across_expected": float(np.mean(response.across(sine_steps) ** 2)),
            "along_measured": float(measured[1]),
            "along_expected": float(response.along(self.range_m[1] - self.range_m[0]) ** 2),
        }
