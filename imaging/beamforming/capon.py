"""Capon's beamformer, in beamspace."""

from dataclasses import dataclass

from imaging.beamforming.delay_and_sum import DelayAndSum


@dataclass(frozen=True)
class Capon(DelayAndSum):
    linear = False


CAPON = Capon()
