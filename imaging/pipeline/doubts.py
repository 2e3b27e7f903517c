"""Settings that are valid, but probably not what the user meant."""

import math
from collections.abc import Iterator

import numpy as np

from imaging.acoustics import multipole
from imaging.acoustics.instrument import Instrument
from imaging.acoustics.medium import Tile, visible_regions
from imaging.pipeline.limits import heard_cells
from imaging.scenario.model import Scenario


def doubts(scenario: Scenario) -> list[str]:
    instrument = Instrument.of(scenario)
    return [*_of_sonar(instrument), *_of_grid(scenario, instrument), *_of_contents(scenario)]


def _of_sonar(instrument: Instrument) -> Iterator[str]:
    sonar = instrument.sonar
    widest_m = instrument.wavelength_m / (1 + math.sin(instrument.half_swath_rad))
    if sonar.pitch_m > widest_m:
        yield (
            f"sonar.pitch_m = {sonar.pitch_m:g} gives grating lobes, so the outer beams see "
            f"ghosts. At this frequency and swath, keep it below {widest_m:.3g} m."
        )
    if instrument.cycles < 3:
        yield f"sonar.pulse_length_s holds only {instrument.cycles:.1f} cycles."


def _of_grid(scenario: Scenario, instrument: Instrument) -> Iterator[str]:
    if not scenario.regions:
        return
    grid = scenario.grid
    share = (np.arange(200) + 0.5) / 200
    near_m, far_m = scenario.sonar.range_m
    range_m = np.sqrt(near_m**2 + share * (far_m**2 - near_m**2))[:, None]
    angle = (2 * share - 1) * instrument.half_swath_rad
    x_m, z_m = range_m * np.sin(angle), range_m * np.cos(angle)
    inside = (
        (x_m >= grid.x_m[0]) & (x_m <= grid.x_m[1]) & (z_m >= grid.z_m[0]) & (z_m <= grid.z_m[1])
    )
    if inside.mean() < 0.99:
        yield (
            f"The fan leaves the grid: {1 - inside.mean():.0%} of it lies outside, where the "
            "water is empty. Widen grid.x_m and grid.z_m, or shorten sonar.range_m."
        )
    if scenario.scattering.model == "coherent" and grid.step_m > instrument.pulse_path_m / 3:
        yield (
            f"grid.step_m = {grid.step_m:g} is coarse for this pulse, so the coherent image shows "
            f"the cells. Keep it below {instrument.pulse_path_m / 3:.3g} m."
        )
    if scenario.scattering.method == "fast" and heard_cells(scenario) > 1e6:
        layout = multipole.plan_layout(instrument)
        if layout is None or layout.nearest_m > far_m / 2:
            yield (
                "The array is so long, or the band so wide, that much of the fan needs the "
                "direct sum. The result is right, but the run is slow."
            )


def _of_contents(scenario: Scenario) -> Iterator[str]:
    grid, sonar = scenario.grid, scenario.sonar
    visible = [region for region, _ in visible_regions(scenario, Tile.of(grid))]
    for region in scenario.regions:
        if region not in visible:
            yield f"regions.{region.name} does not show: it is off the grid, or under a later one."
        elif min(region.lengths_m) < 2 * grid.step_m * (1 - 1e-9):
            yield (
                f"regions.{region.name}.lengths_m has a length of {min(region.lengths_m):g} m, "
                f"under two grid steps of {grid.step_m:g} m, which the grid cannot resolve."
            )
    for index, target in enumerate(scenario.targets):
        off_axis_deg = abs(math.degrees(math.atan2(target.x_m, target.z_m)))
        in_range = (
            sonar.range_m[0] <= round(math.hypot(target.x_m, target.z_m), 6) <= sonar.range_m[1]
        )
        if off_axis_deg > sonar.swath_deg / 2 + 1e-5 or not in_range:
            yield f"targets.{index} lies outside the fan."
    if not (scenario.regions or scenario.targets):
        yield "The scenario has nothing that scatters, so the image is empty."
