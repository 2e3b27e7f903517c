"""The delayed channels of each range's loudest beam, where one narrow sector fills that range."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from imaging.acoustics.instrument import Instrument
from imaging.backend.base import Array, Backend
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM, interpolator

_MOST_RANGES = 1500
_MOST_BEAMS = 1024
_MOST_VALUES = 2**18  # of all snapshots together
_LEAST_SHARE = 0.15  # of a range's power, in its loudest beam
_MOST_PINGS = 32


def _scanner(instrument: Instrument) -> Instrument:
    """Give the same array without its errors, with steps that just catch every echo."""
    sonar = instrument.sonar
    lobe_deg = math.degrees(instrument.wavelength_m / instrument.length_m)
    near_m, far_m = sonar.range_m
    keys = {
        "beam_step_deg": max(min(lobe_deg, sonar.swath_deg / 4), sonar.swath_deg / _MOST_BEAMS),
        "range_step_m": max(instrument.pulse_path_m / 4, (far_m - near_m) / _MOST_RANGES),
        "gain_error_db": 0.0,
        "phase_error_deg": 0.0,
        "element_width_m": 0.0,
        "weights": None,
        "shading": "uniform",
    }
    return replace(instrument, sonar=sonar.model_copy(update=keys), error_seed=0)


def _delayed(
    channels: Array, sine: Array, range_m: Array, instrument: Instrument, backend: Backend
) -> Array:
    """Give one ping's `[place, element]` on the host, with the spreading on each path undone."""
    x_m = instrument.element_m
    slant_m = np.sqrt(range_m[:, None] ** 2 + x_m * (x_m - 2 * (range_m * sine)[:, None]))
    elements, length = channels.shape
    first_sample = instrument.samples.start - (length - len(instrument.samples)) // 2
    position = (range_m[:, None] + slant_m) * instrument.samples_per_path_m - first_sample
    whole = np.floor(position).astype(int)
    table = interpolator().whole
    taps = table[np.rint((position - whole) * (len(table) - 1)).astype(int)]
    samples = np.clip(whole[..., None] + np.arange(-4, 6), 0, length - 1)
    index = backend.upload(samples + length * np.arange(elements)[:, None], np.int64)
    values = (backend.to_host(channels.take(index)) * taps).sum(axis=2)
    carrier = np.exp(1j * instrument.wavenumber_rad_m * (slant_m - range_m[:, None]))
    return np.asarray(values * carrier * slant_m)


def compact_snapshots(
    batches: Iterable[Array], instrument: Instrument, backend: Backend
) -> tuple[Array, Array]:
    """Give `[snapshot, element]`, each of unit power, and their ranges."""
    scanner = _scanner(instrument)
    elements = instrument.sonar.elements
    most = max(256, min(2048, _MOST_VALUES // elements))
    snapshots = [np.zeros((0, elements), np.complex64)]
    ranges_m = [np.zeros(0)]
    for batch in batches:
        for ping in range(len(batch)):
            own = batch[ping : ping + 1]
            beams = backend.to_host(DELAY_AND_SUM.beams(own, scanner, backend))[0]
            power = np.abs(beams).astype(float) ** 2
            share = power.max(axis=0) / np.maximum(power.sum(axis=0), 1e-300)
            best = np.argsort(-share)[: min(most // 2, np.sum(share > _LEAST_SHARE))]
            sine = np.sin(np.radians(scanner.angle_deg[power.argmax(axis=0)[best]]))
            found = _delayed(own[0], sine, scanner.range_m[best], scanner, backend)
            found /= np.sqrt(np.mean(np.abs(found) ** 2, axis=1, keepdims=True))
            snapshots.append(found.astype(np.complex64))
            ranges_m.append(scanner.range_m[best])
            if len(ranges_m) > _MOST_PINGS or sum(map(len, ranges_m)) >= most:
                return np.concatenate(snapshots), np.concatenate(ranges_m)
    return np.concatenate(snapshots), np.concatenate(ranges_m)
