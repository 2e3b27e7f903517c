"""The beamformer that a sonar's keys name."""

from imaging.beamforming.beamformer import Beamformer
from imaging.beamforming.capon import CAPON
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from imaging.beamforming.planar import PLANAR_DELAY_AND_SUM
from imaging.beamforming.staves import staves_of
from imaging.scenario.sonar import MOST_ELEMENTS, Sonar


def beamformer_of(sonar: Sonar) -> Beamformer:
    """Refuse an array that it cannot serve, before any work is done."""
    if sonar.planar:
        return PLANAR_DELAY_AND_SUM
    if sonar.beamformer != "capon":
        return DELAY_AND_SUM
    if sonar.elements <= MOST_ELEMENTS:  # a larger array is refused for its size
        staves_of(sonar)
    return CAPON
