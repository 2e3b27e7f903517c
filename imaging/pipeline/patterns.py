"""Describe a sonar's beam, without simulating."""

import math

from imaging.acoustics.array import require_workable
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.sonar_checks import sampling_warnings, sonar_warnings
from imaging.beamforming.choice import beamformer_of
from imaging.errors import InputError, warn
from imaging.evaluation.design.patterns import Pattern, pattern_of
from imaging.pipeline.scenario_files import resolve_files
from imaging.scenario.loading import ScenarioSource, load_scenario
from imaging.scenario.sonar import MOST_ELEMENTS


def pattern(scenario: ScenarioSource, *, angle_deg: float = 0.0) -> Pattern:
    """Work out a sonar's beam pattern and point-spread function, with its elements' errors.

    Parameters
    ----------
    scenario : Scenario, dict or path
        A scenario, its keys, a TOML file or a preset's name.
    angle_deg : float
        Where to steer the beam, in degrees toward starboard, within the swath.

    Returns
    -------
    Pattern
        Its `beam_width_deg`, `side_lobe_db`, `floor_db`, `directivity_db` and
        `range_resolution_m`, and the curves that its `plot` draws.

    Examples
    --------
    >>> import imaging
    >>> beam = imaging.pattern({"sonar": {"shading": "uniform"}})
    >>> round(beam.side_lobe_db, 1)
    -13.3
    """
    loaded = load_scenario(scenario)
    sonar = loaded.sonar
    if sonar.all_elements > MOST_ELEMENTS:
        raise InputError(f"sonar.elements: is limited to {MOST_ELEMENTS}, in all rows together.")
    if not beamformer_of(sonar).linear:
        raise InputError(
            f'sonar.beamformer: "{sonar.beamformer}" changes its weights with the echoes, so it '
            'has no pattern of its own. Use "das" for that of the array, or simulate some targets.'
        )
    if not abs(angle_deg) <= min(sonar.swath_deg / 2, math.nextafter(90, 0)):
        raise InputError(
            f"angle_deg: {angle_deg:g} lies outside the swath, which ends "
            f"{sonar.swath_deg / 2:g}° to either side."
        )
    # Only the water's files bear on the beam, through the sound speed.
    bare = loaded.model_copy(update={"regions": (), "plumes": ()})
    instrument = Instrument.of(resolve_files(bare))
    require_workable(instrument)
    warnings = (*sonar_warnings(instrument), *sampling_warnings(instrument))
    for text in warnings:
        warn(text)
    return pattern_of(instrument, float(angle_deg), warnings)
