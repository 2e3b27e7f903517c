"""A covariance convolved with the point-spread function: the image's mean and periodograms.

With w that function, rho the field's correlation, and intensity I in units of its mean:

    coherent   cov(I_i, I_j) = 2 R_ij² / (R_ii R_jj),   R_ij = sum w_i(s) w_j(t) rho(s, t)
    speckle    cov(I_i, I_j) = g_ij² + 2 Q_ij + 2 P_ij,   g_ij = sum w_i w_j,
               Q_ij = sum w_i²(s) w_j²(t) rho²(s, t),   P_ij = sum w_i w_j(s) w_i w_j(t) rho²(s, t)

Along the range, P takes the product of two pulses to have the shape of one squared. Noise joins the
circular part of each. Each double sum is one sum over lags, of rho against the autocorrelation
of w. The lags lie on a grid whose steps are near the pulse's length.

Arrays carry a last axis of channels: the value, then its derivative by each parameter.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from imaging.backend.base import Array
from imaging.beamforming.point_spread import PointSpread
from imaging.inference.covariance.blocks import Band, FixedSamples
from imaging.inference.covariance.lag_grid import FAINTEST, CorrelationModel, LagGrid, lag_grid
from imaging.inference.covariance.plane_grid import PlaneGrid, one_scatterer_per_cell
from imaging.inference.covariance.projection import project_lags

_MOST_LAGS = 1_000_000
_TABLE = 256
_SHARED_BEAMS = 5


@dataclass(frozen=True)
class ExpectedSpectra:
    """Each band has spectra `[block, beam frequency, sample frequency, channel]`.

    The image's is `scale * scaled + fixed`, where `scale` is left free: the heavy tails of
    intensity make its level far less certain than its model. `gain[beam, channel]` is the mean
    intensity's factor from the lengths, which is 1 for speckle.
    """

    scaled: list[Array]
    fixed: list[Array]
    gain: list[Array]


class PsfConvolution:
    def __init__(
        self,
        samples: FixedSamples,
        bands: list[Band],
        psf: PointSpread,
        plane: PlaneGrid,
        *,
        coherent: bool,
    ) -> None:
        self.coherent = coherent
        self._bands = bands
        self._psf = psf
        self._angle_rad = samples.angle_rad
        self._sample_m = samples.range_step_m
        self._across, along = (
            (psf.across, psf.along) if coherent else (psf.across_power, psf.along_power)
        )
        self._cosine = np.maximum(np.cos(self._angle_rad), 0.1)
        self._sine_lags = np.outer(
            np.gradient(self._angle_rad) * self._cosine, np.arange(bands[0].beams.shape[1])
        )
        self._bin_m = bands[0].range_m * self._across.reach(0.5) / self._cosine.max() / 4
        widest = ((self._sine_lags[:, -1] + self._across.reach(0.01)) / self._cosine).max()
        self._most_bins = math.ceil(bands[-1].range_m * widest / self._bin_m)
        self._most_samples = max(band.inside.shape[2] for band in bands) - 1
        self._extent_m = self._most_bins * self._bin_m, (self._most_samples + 2) * self._sample_m

        pulse_m = 2 * psf.along.reach(0.5) / 0.7
        coarsest_m = math.sqrt(2 * math.prod(self._extent_m) / _MOST_LAGS)
        self.step_m = plane.lag_step_m(max(pulse_m / 4, coarsest_m))
        self._jittered = plane.jitters(self.step_m) and not coherent
        self._spread_m = self.step_m if self._jittered or self.step_m > pulse_m else 0.0
        self._along = along
        self._along_tables = dict[int, tuple[float, Array]]()
        self._shared = [
            [psf.across_shared(lag) for lag in lags[:_SHARED_BEAMS]]
            for lags in ([] if coherent else self._sine_lags)
        ]
        self._across_tables = [self._across_table(band) for band in bands]
        self._one_cell = self._convolved(
            [LagGrid(np.zeros(1), np.zeros(1), np.full((1, 1), 0.5), 1)], 0
        )

    def _along_table(self, stride: int) -> tuple[float, Array]:
        """Give the reach, and the pulse's overlap by `[beam, offset]`, blurred by a grid cell."""
        if stride not in self._along_tables:
            spread_m = self._spread_m if stride == 1 else stride * self.step_m
            reach_m = self._along.reach(1e-3) + 1.5 * spread_m
            offset_m = np.arange(-2 * _TABLE, 2 * _TABLE) * reach_m / _TABLE
            turns = np.fft.rfftfreq(offset_m.size, reach_m / _TABLE) * spread_m
            sides = (np.sinc(np.outer(part(self._angle_rad), turns)) for part in (np.sin, np.cos))
            table = scipy.fft.irfft(scipy.fft.rfft(self._along(offset_m)) * math.prod(sides) ** 2)
            self._along_tables[stride] = reach_m, table[:, 2 * _TABLE : 3 * _TABLE + 2].copy()
        return self._along_tables[stride]

    def _across_table(self, band: Band) -> Array:
        """Give the weight of each `[beam, beam lag, bin]`. For speckle, P's lags follow Q's."""
        per_m = (self._cosine / band.range_m)[:, None, None]
        across_m = np.arange(-self._most_bins, self._most_bins + 1) * self._bin_m

        def weights(shift_m: float) -> Array:
            offset = (across_m + shift_m) * per_m
            table = self._across(offset - self._sine_lags[..., None])
            if self.coherent:
                return table
            shared = np.zeros(table.shape)
            for beam, overlaps in enumerate(self._shared):
                shared[beam, : len(overlaps)] = [overlap(offset[beam, 0]) for overlap in overlaps]
            return np.concatenate([table, shared], axis=1)

        # Add the cells' blur, and take out that of the bins.
        probe_m = max(self._bin_m, self._spread_m)
        table = weights(0)
        bend = (weights(probe_m) + weights(-probe_m) - 2 * table) / probe_m**2
        table = table + (self._spread_m**2 - self._bin_m**2) / 12 * bend
        if self.coherent:
            return np.asarray(table * self.step_m**2)
        return np.asarray(table * per_m * self.step_m**2 / (self._across.width * self._along.width))

    def _grids(self, model: CorrelationModel, parameters: Array) -> list[LagGrid]:
        """Long lengths are smooth away from the origin, so a coarser grid serves there."""
        power = 1 if self.coherent else 2
        sine = np.abs(np.sin(self._angle_rad))
        cosine = np.cos(self._angle_rad)
        across_m, along_m = self._extent_m
        seen_m = [(across_m * a + along_m * b).max() for a, b in ((cosine, sine), (sine, cosine))]
        half_m = np.minimum(model.extent_m(parameters, FAINTEST ** (1 / power)), seen_m)
        coarse_m = min(math.exp(parameters[:2].min()) / 10, 2 * self._bin_m)
        stride = min(int(coarse_m / self.step_m), 8)
        if stride < 2:
            return [lag_grid(model, parameters, power, half_m, self.step_m, 1)]
        radius_m = 12 * stride * self.step_m
        near = lag_grid(model, parameters, power, np.minimum(half_m, radius_m), self.step_m, 1)
        far = lag_grid(model, parameters, power, half_m, self.step_m, stride)
        for lags in (near, far):
            outward = np.clip(1.25 * np.hypot(lags.x_m, lags.z_m) / radius_m - 0.25, 0, 1)
            share = np.sin(np.pi / 2 * outward)[:, None] ** 2
            lags.values[:] *= share * stride**2 if lags is far else 1 - share
        return [near, far]

    def _convolved(self, grids: list[LagGrid], least_samples: int) -> list[Array]:
        """Give for each band `[beam, beam lag, sample lag, channel]`."""
        sine = np.abs(np.sin(self._angle_rad))
        cosine = np.cos(self._angle_rad)
        widest = grids[-1]
        half_x_m = np.abs(widest.x_m).max()
        half_z_m = widest.z_m.max()
        across_m = (half_x_m * cosine + half_z_m * sine).max()
        bins = min(int(across_m / self._bin_m) + 2, self._most_bins)
        along_m = (half_x_m * sine + half_z_m * cosine).max() + self._along_table(widest.stride)[0]
        along_m = max(along_m, self._psf.noise_along.reach(0.02))
        samples = min(max(int(along_m / self._sample_m) + 1, least_samples), self._most_samples)
        seen = np.zeros((sine.size, 2 * bins + 1, 2 * samples + 1, widest.values.shape[1]))
        for lags in grids:
            places = lags.x_m, lags.z_m, lags.values, self._angle_rad
            project_lags(
                *places, self._bin_m, self._sample_m, *self._along_table(lags.stride), seen
            )
        flat = (seen + seen[:, ::-1, ::-1]).reshape(*seen.shape[:2], -1)
        used = slice(self._most_bins - bins, self._most_bins + bins + 1)
        return [
            (table[..., used] @ flat).reshape(*table.shape[:2], *seen.shape[2:])
            for table in self._across_tables
        ]

    def predict(
        self, model: CorrelationModel, parameters: Array, signal_shares: list[Array]
    ) -> ExpectedSpectra:
        """`signal_shares[band][beam]` is the part of the mean intensity that is not noise."""
        convolved = self._convolved(self._grids(model, parameters), self._one_cell[0].shape[2] // 2)
        middle = convolved[0].shape[2] // 2
        lag_m = np.arange(-middle, middle + 1) * self._sample_m
        across = self._psf.across(self._sine_lags)[..., None, None]
        along = self._psf.along(lag_m)[:, None]
        echo = across * along
        noise = across * self._psf.noise_along(lag_m)[:, None]
        prediction = ExpectedSpectra([], [], [])
        for index, (band, sums) in enumerate(zip(self._bands, convolved, strict=True)):
            share = signal_shares[index][:, None, None, None]
            peak = sums[:, :1, middle : middle + 1]
            if self.coherent:
                real = share * sums[..., :1] / peak[..., :1]
                jacobian = (share * sums[..., 1:] - real * peak[..., 1:]) / peak[..., :1]
                circular = real + (1 - share) * noise
                scaled = np.concatenate(
                    [circular**2 + real**2, 2 * (circular + real) * jacobian], -1
                )
                prediction.scaled.append(_spectra(band, scaled))
                prediction.fixed.append(np.zeros(prediction.scaled[-1].shape))
                prediction.gain.append(peak[:, 0, 0])
                continue
            texture, shared = np.split(sums, 2, axis=1)
            scaled = 2 * share**2 * along**2 * shared[:, :, middle : middle + 1]
            scaled[..., :1] += (share * echo + (1 - share) * noise) ** 2
            if self._jittered:
                per_m = self._cosine / band.range_m
                scaled[..., :1] += share**2 * one_scatterer_per_cell(
                    self._psf, self._one_cell[index], self._sine_lags, per_m, lag_m, self.step_m
                )
            prediction.scaled.append(_spectra(band, scaled))
            prediction.fixed.append(_spectra(band, 2 * share**2 * texture))
            prediction.gain.append(np.tile(np.eye(1, sums.shape[3]), (sums.shape[0], 1)))
        return prediction


def _spectra(band: Band, covariance: Array) -> Array:
    """Give the expected periodogram of each block, edges and gaps included."""
    _, width, length = band.inside.shape
    half = min(covariance.shape[2] // 2, length - 1)
    ours, pairs = (
        array[..., array.shape[axis] // 2 - half : array.shape[axis] // 2 + half + 1]
        for array, axis in ((np.moveaxis(covariance, 3, 0), 3), (band.pairs, 3))
    )
    lagged = np.einsum("cbpaj,bpaj->cbaj", ours[:, band.beams], pairs)
    lagged[:, :, 1:] *= 2  # the negative beam lags mirror the positive ones
    folded = np.zeros((*lagged.shape[:2], width, length))
    folded[..., : half + 1] = lagged[..., half:]
    folded[..., length - half :] += lagged[..., :half]
    return np.asarray(np.moveaxis(scipy.fft.fft2(folded).real, 0, 3))
