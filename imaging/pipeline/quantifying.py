"""Find the plumes along a survey, and say how much each holds."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from imaging.beamforming.linearity import require_linear
from imaging.errors import InputError, warn
from imaging.fans.lines import Line
from imaging.inference.detection.cfar import USUAL_FALSE_ALARM
from imaging.inference.detection.findings import Findings
from imaging.io.calibration_files import CalibrationSource, stated_calibration
from imaging.io.stores.folders import Location
from imaging.pipeline.engine.threads import Progress
from imaging.pipeline.finding import SearchOptions, listed, publish, search_survey
from imaging.pipeline.survey_lines import Source
from imaging.pipeline.unit_plume import unit_plume
from imaging.pipeline.watching import Watcher


def quantify(
    sources: "Source | Iterable[Source]",
    output: Location | None = None,
    *,
    fluid: str | None = None,
    api_gravity: float | None = None,
    d50_m: float | None = None,
    size_log_sd: float | None = None,
    d50_range_m: tuple[float, float] | None = None,
    calibration_sd_db: float | None = None,
    fluid_density_kg_m3: float | None = None,
    fluid_sound_speed_m_s: float | None = None,
    surface: str | None = None,
    dissolves: bool | None = None,
    upwelling: bool | None = None,
    gas_oil_ratio: float | None = None,
    gas_d50_m: float | None = None,
    false_alarm: float = USUAL_FALSE_ALARM,
    frequency_hz: float | None = None,
    ctd: Location | None = None,
    calibration: CalibrationSource | None = None,
    calibration_db: float | None = None,
    array_depth_m: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    watch: Watcher | None = None,
    progress: Progress | None = None,
) -> Findings:
    """Find the plumes along a survey, and say how much each holds.

    What is not stated counts as unknown, and widens the intervals. Stores at two or more
    frequencies tell the size.

    Parameters
    ----------
    sources : path, xarray.Dataset, or a list of them
        Stores, datasets, Kongsberg files or folders of those files, to any depth.
    output : path, optional
        A folder for the map, the table, the files for a GIS and the page. An interrupted search
        goes on there, and a `review.csv` there is honoured.
    fluid : {"oil", "methane", "air", "co2"}, optional
        By default, the plumes of a simulation are taken for what they are.
    api_gravity : float, optional
        Of the oil, in degrees API.
    d50_m : float, optional
        The diameter that halves the volume, in metres.
    size_log_sd : float, optional
        The standard deviation of ln(diameter).
    d50_range_m : pair of float, optional
        The bounds within which `d50_m` lies, in metres.
    calibration_sd_db : float, optional
        The levels' error in dB. By default it is the calibration's, where the plume was heard;
        1 with `calibration_db`, 15 with neither, and 0 if simulated.
    fluid_density_kg_m3, fluid_sound_speed_m_s : float, optional
        As measured at the plume's depth, in kg/m³ and m/s.
    surface : {"dirty", "clean"}, optional
        Of the bubbles. Clean ones rise faster, and dissolve sooner.
    dissolves, upwelling : bool, optional
        Whether the gas dissolves, and whether the plume lifts the water. Unstated, the
        echo's change with height weighs both answers. A simulation's own are passed on.
    gas_oil_ratio : float, optional
        All the gas that comes with the oil, dissolved or free, in Sm³/Sm³; 0 for dead oil.
        Unstated, oil below 100 m may hold any amount up to saturation.
    gas_d50_m : float, optional
        The diameter that halves the volume of the bubbles that leave with the oil, in metres.
    false_alarm : float
        The chance that 1,000 pings of clear water give any plume.
    frequency_hz : float, optional
        Use only the pings near this frequency, in hertz.
    ctd : path, optional
        A cast through which to trace the rays, in place of the files' own profile.
    calibration : path or result of `calibrate`, optional
        Offsets for raw files and uncalibrated stores, by frequency, sector and angle, with errors.
    calibration_db : float, optional
        One number to add to their Sv instead, in dB.
    array_depth_m : float, optional
        The mean depth of a recording's array, in metres, in place of the one that it states.
    workers : int, optional
        The number of threads; by default one for each core.
    scheduler : str, optional
        The address of a dask cluster to run on. It needs an `output` that its workers can reach.
    overwrite : bool
        Whether to replace an output that holds other work.
    watch : callable, optional
        Go on as files come or grow, until this returns True. It is called about twice a second
        with a list of what has appeared, changed or stopped, which is mostly empty.
    progress : callable, optional
        Called as `progress(done, total)`. By default a notebook shows a bar.

    Returns
    -------
    Findings
        As from `find`. Each plume also has `mass_kg`, `concentration_mg_l`, `d50_m` and, if it
        is a seep, `flow_l_min` with `flow_bbl_day` or `flow_sm3_day`. All have 95% intervals, and
        `uncertainty` says which unknown matters most. Each of its `sightings` has its own
        amounts, and `totals` adds up the seeps that still flow.

    Examples
    --------
    >>> import imaging
    >>> leak = {"d50_m": 2e-3, "flow_l_min": 5, "source_m": [3, 0, 20], "height_m": 14}
    >>> scenario = imaging.Scenario(
    ...     ping_interval_s=0.25,
    ...     platform={"waypoints_m": [[0, -9], [0, 9]], "origin_deg": [60, 5]},
    ...     sonar={"elements": 64, "pitch_m": 3.5e-3, "range_m": [2, 25]},
    ...     plumes=[leak | {"diffusivity_m2_s": 0.002}],
    ...     noise={"level_db": 30},
    ... )
    >>> dataset = imaging.simulate(scenario)
    >>> oil = imaging.quantify(dataset, fluid="oil", d50_range_m=(1e-3, 3e-3)).plumes[0]
    >>> oil.flow_l_min.low < 5 < oil.flow_l_min.high
    True
    """
    from imaging.evaluation.amounts import passed_on, state_their_plumes, with_stated_amounts
    from imaging.inference.abundance.least_flows import with_least_flows
    from imaging.inference.abundance.substances import Substance

    stated: dict[str, Any] = {
        "api_gravity": api_gravity,
        "d50_m": d50_m,
        "size_log_sd": size_log_sd,
        "d50_range_m": d50_range_m,
        "fluid_density_kg_m3": fluid_density_kg_m3,
        "fluid_sound_speed_m_s": fluid_sound_speed_m_s,
        "surface": surface,
        "dissolves": dissolves,
        "upwelling": upwelling,
        "gas_oil_ratio": gas_oil_ratio,
        "gas_d50_m": gas_d50_m,
    }
    named = None
    if fluid is not None:
        fluid = unit_plume(
            fluid=fluid,
            api_gravity=api_gravity,
            d50_m=d50_m,
            size_log_sd=size_log_sd,
            fluid_density_kg_m3=fluid_density_kg_m3,
            fluid_sound_speed_m_s=fluid_sound_speed_m_s,
        ).fluid
        named = Substance(fluid, **stated)
    if calibration_sd_db is not None and not 0 <= calibration_sd_db <= 30:
        raise InputError(f"calibration_sd_db: must lie between 0 and 30, not {calibration_sd_db}.")

    def check(lines: Sequence[Line]) -> None:
        for line in lines:
            require_linear(line.response.beamformer, "amounts")
        simulated = state_their_plumes(lines)
        if named is None and (not simulated or any(value is not None for value in stated.values())):
            raise InputError("fluid: name what the plumes are made of: oil, methane, air or co2.")
        if named is None:
            logging.getLogger("plumesonar").info(
                "The simulation's own fluids, sizes and water are taken as stated, and so is how "
                "they rise and dissolve. For a blind trial, export it and name the fluid."
            )
        elif passed := passed_on(lines, named):
            logging.getLogger("plumesonar").info(
                "The simulation's own %s taken as stated. For a blind trial, export it.",
                ", ".join(passed) + (" are" if passed[1:] else " is"),
            )

    def finish(findings: Findings, folder: Path | None) -> Findings:
        if calibration_sd_db is not None and findings.calibrated:
            findings = replace(findings, calibration_sd_db=calibration_sd_db)
        measured = with_stated_amounts(with_least_flows(findings, named), named, calibration_sd_db)
        for text in measured.warnings[len(findings.warnings) :]:
            warn(text)
        return publish(measured, folder)

    options = SearchOptions(
        false_alarm,
        frequency_hz,
        ctd,
        stated_calibration(calibration, calibration_db),
        array_depth_m,
        workers,
        scheduler,
        overwrite,
        progress,
        check,
        gives_amounts=True,
        watch=watch,
        stated={
            **stated,
            "fluid": fluid,
            "calibration": calibration,
            "calibration_db": calibration_db,
            "calibration_sd_db": calibration_sd_db,
        },
    )
    return search_survey(listed(sources), output, options, finish)
