"""Search a survey, and write its files and its page."""

from collections.abc import Iterable
from pathlib import Path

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
    options = SearchOptions(false_alarm, frequency_hz, ctd, calibration_db, workers, scheduler, overwrite, progress)
    return search_survey(listed(sources), output, options, publish)
