"""The beamformer that a sonar's keys name."""

from imaging.beamforming.beamformer import Beamformer
from imaging.beamforming.capon import CAPON
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from imaging.beamforming.planar import PLANAR_DELAY_AND_SUM
from imaging.scenario.sonar import Sonar


def beamformer_of(sonar: Sonar) -> Beamformer:
    if sonar.planar:
        return PLANAR_DELAY_AND_SUM
    return CAPON if sonar.beamformer == "capon" else DELAY_AND_SUM
