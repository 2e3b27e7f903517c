"""Choose between drawing the beams directly and going through the channels."""

from collections.abc import Collection

import numpy as np

from imaging.beamforming.beamformer import Beamformer
from imaging.beamforming.choice import beamformer_of
from imaging.beamforming.delay_and_sum import DELAY_AND_SUM
from imaging.beamforming.direct import layout_of
from imaging.beamforming.direct_layout import near_field_m
from imaging.errors import InputError
from imaging.io.inputs.fields import load_scene
from imaging.scenario.model import Scenario
from imaging.scenario.sonar import MOST_ELEMENTS
from imaging.scene.geometry import offsets_from_track_m
from imaging.scene.protocol import Scene

_MOST_TABLE_BYTES = 400e6
_MOST_NEAR_SHARE = 0.1  # of the ranges


def near_field_doubt(scene: Scene) -> str | None:
    """Say what lies too near for beams that are drawn directly, if anything does."""
    limit_m = near_field_m(scene.instrument)
    near_m, far_m = scene.scenario.sonar.range_m
    within = f"within {limit_m:.3g} m, in the array's near field"
    if limit_m - near_m > _MOST_NEAR_SHARE * (far_m - near_m):
        return f"{min((limit_m - near_m) / (far_m - near_m), 1):.0%} of the ranges lie {within}"
    for index, target in enumerate(scene.scenario.targets):
        place_m = np.array([[target.x_m, 0 if scene.thin else target.y_m or 0, target.z_m]])
        track_m = np.zeros((1, 2)) if scene.thin else scene.track_m
        if np.linalg.norm(offsets_from_track_m(track_m, place_m)) < limit_m:
            return f"targets.{index} lies {within}"
    return None


def _needs_channels(scenario: Scenario, keep: Collection[str], beamformer: Beamformer) -> str:
    if "channels" in keep:
        return "there are none to keep"
    if scenario.sonar.planar:
        return "it cannot serve a planar array"
    if scenario.sources:
        return "it cannot hear [[sources]]"
    return "" if beamformer == DELAY_AND_SUM else "it cannot serve another beamformer"


def chosen_method(
    scenario: Scenario, keep: Collection[str] = (), beamformer: Beamformer | None = None
) -> str:
    """Give "beams", "fast" or "exact"."""
    stated = scenario.scattering.method
    need = _needs_channels(scenario, keep, beamformer or beamformer_of(scenario.sonar))
    if stated == "beams" and need:
        raise InputError(
            f'scattering.method: "beams" makes no channels, so {need}. Use "auto" or "fast".'
        )
    if stated != "auto":
        return stated
    # The paper's model is that of its Born sum, and its fit is tested against that.
    if need or scenario.scattering.model == "coherent" or scenario.sonar.elements > MOST_ELEMENTS:
        return "fast"
    scene = load_scene(scenario)
    if near_field_doubt(scene):
        return "fast"
    table_bytes = layout_of(scene).table_bytes(scene.instrument.beam_shape[0])
    return "beams" if table_bytes <= _MOST_TABLE_BYTES else "fast"
