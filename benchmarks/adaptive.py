"""Time Capon's beamformer beside delay-and-sum, on the same channels."""

import argparse
from functools import partial
from time import process_time

import numpy as np

from benchmarks.measure import machine, table
from imaging import Scenario
from imaging.acoustics.instrument import Instrument
from imaging.backend.base import cpu_backend
from imaging.backend.buffers import reusing_buffers
from imaging.beamforming.capon import CAPON
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM


def _cpu_s(action):
    start = process_time()
    action()
    return process_time() - start


def _row(elements, pings):
    sonar = {"elements": elements, "range_m": [10, 40]}
    instrument = Instrument.of(Scenario(sonar=sonar))
    shape = pings, elements, 2 * len(instrument.samples)
    channels = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)
    both = [
        partial(item.beams, channels, instrument, cpu_backend()) for item in (DELAY_AND_SUM, CAPON)
    ]
    plain_s, capon_s = np.min([list(map(_cpu_s, both)) for _ in range(4)], axis=0)
    times_ms = (f"{1e3 * seconds / pings:.1f}" for seconds in (plain_s, capon_s))
    return elements, pings, *times_ms, f"{capon_s / plain_s:.1f}"


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(f"CPU time for each ping of 101 beams by 301 ranges, on one of {machine()}")
    with reusing_buffers():
        rows = [_row(elements, pings) for elements in (32, 64, 128, 256) for pings in (1, 4, 8)]
    table(("Elements", "Pings in a batch", "Delay-and-sum, ms", "Capon, ms", "Ratio"), *rows)


if __name__ == "__main__":
    main()
