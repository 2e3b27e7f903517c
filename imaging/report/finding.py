"""Search a survey, say how much its plumes hold, and write its files and its page."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from imaging.errors import InputError, warn
from imaging.fans.lines import Line
from imaging.inference.detection.findings import Findings
from imaging.inference.detection.significance import USUAL_FALSE_ALARM
from imaging.io.files import write_whole
from imaging.io.stores.folders import Location
from imaging.pipeline.engine.threads import Progress
from imaging.pipeline.finding import SearchOptions, listed, search_survey, write_findings
from imaging.pipeline.survey_lines import Source


def publish(findings: Findings, folder: Path | None) -> Findings:
    if folder is None:
        return findings
    from imaging.report.findings import findings_page

    findings = write_findings(findings, folder)
    for name, content in zip(("report", "picture"), findings_page(findings), strict=True):
        write_whole(Path(findings.files[name]), content)
    return findings


def find(
    sources: "Source | Iterable[Source]",
    output: Location | None = None,
    *,
    false_alarm: float = USUAL_FALSE_ALARM,
    frequency_hz: float | None = None,
    ctd: Location | None = None,
    calibration_db: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Findings:
    """Find the plumes and layers along a survey."""
    options = SearchOptions(
        false_alarm, frequency_hz, ctd, calibration_db, workers, scheduler, overwrite, progress
    )
    return search_survey(listed(sources), output, options, publish)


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
    false_alarm: float = USUAL_FALSE_ALARM,
    frequency_hz: float | None = None,
    ctd: Location | None = None,
    calibration_db: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Findings:
    """Find the plumes along a survey, and say how much each holds."""
    from imaging.inference.abundance.amounts import with_amounts
    from imaging.inference.abundance.substances import Substance

    stated = (
        api_gravity,
        d50_m,
        size_log_sd,
        d50_range_m,
        fluid_density_kg_m3,
        fluid_sound_speed_m_s,
        surface,
    )
    named = None if fluid is None else Substance(fluid, *stated)
    if calibration_sd_db is not None and not 0 <= calibration_sd_db <= 30:
        raise InputError(f"calibration_sd_db: must lie between 0 and 30, not {calibration_sd_db}.")

    def check(lines: Sequence[Line]) -> None:
        simulated = all(
            line.simulated and line.scenario.platform and line.scenario.plumes for line in lines
        )
        if named is None and (not simulated or any(value is not None for value in stated)):
            raise InputError("fluid: name what the plumes are made of: oil, methane or air.")

    def finish(findings: Findings, folder: Path | None) -> Findings:
        measured = with_amounts(findings, named, calibration_sd_db)
        for text in measured.warnings[len(findings.warnings) :]:
            warn(text)
        return publish(measured, folder)

    options = SearchOptions(
        false_alarm,
        frequency_hz,
        ctd,
        calibration_db,
        workers,
        scheduler,
        overwrite,
        progress,
        check,
    )
    return search_survey(listed(sources), output, options, finish)
