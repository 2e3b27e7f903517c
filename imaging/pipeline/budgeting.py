"""Answer from the sonar equation, without simulating."""

from collections.abc import Iterator
from dataclasses import replace

from imaging.acoustics.sonar_checks import sonar_warnings
from imaging.beamforming.choice import beamformer_of
from imaging.beamforming.linearity import require_linear
from imaging.errors import InputError, warn
from imaging.evaluation.design.budgets import Budget, budget_of
from imaging.inference.detection.cfar import USUAL_FALSE_ALARM, check_false_alarm
from imaging.io.inputs.particles import read_elements
from imaging.pipeline.scenario_files import resolve_files
from imaging.scenario.loading import ScenarioSource, load_scenario
from imaging.scenario.model import Scenario, bends_rays
from imaging.scenario.sonar import MOST_ELEMENTS
from imaging.scene.building import build_scene
from imaging.scene.protocol import Scene

_MOST_EXTINCTION_DB = 3.0


def _warnings(scene: Scene) -> Iterator[str]:
    scenario = scene.scenario
    yield from sonar_warnings(scene.instrument)
    for item in scene.scatterers:
        if item.lacks_level:
            yield f"{item.key} {item.lacks_level}, so the budget leaves it out. Simulate it."
    if scenario.noise is None:
        yield "The scenario has no [noise], so nothing limits the range. Add the site's own."
    if bends_rays(scenario):
        yield "The budget takes the rays as straight. Simulate to see what refraction changes."


def resolved_budget(scenario: Scenario, false_alarm: float = USUAL_FALSE_ALARM) -> Budget:
    """Give the budget of a scenario whose files are resolved. Its warnings are only listed."""
    if scenario.sonar.planar:
        raise InputError(
            "sonar: the budget, and the sweeps that rest on it, serve line arrays alone, and not "
            "planar ones. Simulate this sonar."
        )
    if scenario.sonar.elements > MOST_ELEMENTS:
        raise InputError(f"sonar.elements: is limited to {MOST_ELEMENTS}.")
    models = {f"plumes.{item.name}": read_elements(item) for item in scenario.plumes if item.file}
    scene = build_scene(scenario, models)
    found = budget_of(scene, false_alarm)
    opaque = (
        f"'{plume.name}' takes {plume.extinction_db:.0f} dB from its own echo, so its levels and "
        "its limit are rough. Simulate it."
        for plume in found.plumes
        if plume.extinction_db > _MOST_EXTINCTION_DB
    )
    return replace(found, warnings=(*_warnings(scene), *opaque))


def budget(scenario: ScenarioSource, *, false_alarm: float = USUAL_FALSE_ALARM) -> Budget:
    """Predict what a sonar reads of each plume, and whether it detects it, without simulating.

    On a pass the prediction is for `find`, and otherwise for `segment`.

    Parameters
    ----------
    scenario : Scenario, dict or path
        A scenario, its keys, a TOML file or a preset's name.
    false_alarm : float
        The detector's chance of a false plume.

    Returns
    -------
    Budget
        Its `plumes` have an entry for each plume, cloud and bounded region, with `sv_db`, `snr_db`,
        `detection_probability`, `detection_range_m`, `least_concentration_mg_l` and `swath_m`.

    Examples
    --------
    >>> import imaging
    >>> (oil,) = imaging.budget("droplet-layer").plumes
    >>> round(oil.sv_db), oil.least_concentration_mg_l < 1
    (-54, True)
    """
    check_false_alarm(false_alarm)
    loaded = load_scenario(scenario)
    require_linear(beamformer_of(loaded.sonar), "budget")
    found = resolved_budget(resolve_files(loaded), false_alarm)
    for text in found.warnings:
        warn(text)
    return found
