"""Delay-and-sum for a planar array."""

from dataclasses import dataclass

from imaging.beamforming.delay_and_sum import DelayAndSum


@dataclass(frozen=True)
class PlanarDelayAndSum(DelayAndSum):
    pass


PLANAR_DELAY_AND_SUM = PlanarDelayAndSum()
