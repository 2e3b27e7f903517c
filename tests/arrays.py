"""Line arrays that are not the usual one, as keys of `[sonar]`. Each has 48 elements."""

import numpy as np

from imaging import Scenario
from imaging.acoustics.instrument import Instrument

_RANDOM = np.random.default_rng(7)
EVEN = {"elements": 48, "pitch_m": 3.5e-3}
EVEN_M = (np.arange(48) - 23.5) * 3.5e-3
ERRORS = {"gain_error_db": 1, "phase_error_deg": 10}
UNEVEN = {
    "element_x_m": _RANDOM.permutation(EVEN_M + _RANDOM.uniform(-1.5e-3, 1.5e-3, 48)).tolist()
}
LOPSIDED = {**EVEN, "weights": (np.hamming(48) * np.linspace(-0.2, 1.5, 48)).tolist()}
ARRAYS = {
    "errors": {**EVEN, **ERRORS},
    "dead": {**EVEN, "dead_elements": [3, 20, 21]},
    "lopsided weights": LOPSIDED,
    "uneven and unsorted": UNEVEN,
    "off centre": {"element_x_m": (EVEN_M + 0.1).tolist()},
    "wide": {**EVEN, "pitch_m": 6e-3, "element_width_m": 5.5e-3},
    "all at once": {**UNEVEN, **ERRORS, "dead_elements": [5], "element_width_m": 2e-3},
}


def instrument_of(sonar, seed=0):
    return Instrument.of(Scenario(sonar=sonar, seed=seed))


def summed_pattern(instrument, sine_offset):
    """Give the amplitude at the carrier, by the plain sum over the elements."""
    phase = instrument.wavenumber_rad_m * np.multiply.outer(sine_offset, instrument.element_m)
    return np.exp(1j * phase) @ instrument.aperture.excitation
