"""The report of one store."""

import contextlib
import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imaging.errors import InputError, warn
from imaging.fans.checks import clipping_warnings
from imaging.fans.datasets import finished_pings, position_of_ping
from imaging.fans.description import Fans
from imaging.fans.reading import fans_of
from imaging.inference.covariance.truth import Comparison, compare_with_truth, textured_parts
from imaging.inference.detection.segmentation import segment_fans
from imaging.io.files import require_apart, require_free, write_whole
from imaging.io.inputs.fields import supplied_fields
from imaging.io.stores.damage import name_pings
from imaging.io.stores.description import description_to_keep
from imaging.io.stores.folders import Location, folder_at
from imaging.io.stores.reading import open_store
from imaging.io.stores.simulated import simulated_attributes
from imaging.pipeline.scenario_files import files_read, resolve_files
from imaging.pipeline.scenario_warnings import scenario_warnings
from imaging.report.page import Page, png_bytes
from imaging.report.tables import comparison_notes, comparison_rows, patch_rows
from imaging.scenario.model import Scenario
from imaging.scene.amounts import Amount, amounts_of
from imaging.scene.tiles import uses_grid

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Report:
    page: Path
    picture: Path
    comparisons: list[Comparison]
    plumes: list[Amount] = field(default_factory=list)


def plot_scene(dataset: "xr.Dataset", ping: int | None = None) -> "Figure":
    """The field and the fan of one ping, side by side; by default the first that is written.

    For a recording, the fan and the echogram along the track. With a platform, the map as well,
    and by default the ping with the most echo.
    """
    from imaging.report.passage import passage_figure
    from imaging.report.plumes import plume_figure
    from imaging.report.recording import recording_figure
    from imaging.report.scene import scene_figure

    fans = fans_of(dataset)
    if fans.scenario.platform is not None:
        return passage_figure(fans, None if ping is None else position_of_ping(fans.dataset, ping))
    if (
        fans.scenario.plumes
        and not uses_grid(fans.scenario)
        and (supplied := _plume_files(fans)) is not None
    ):
        return plume_figure(fans, supplied, position_of_ping(fans.dataset, ping))
    draw = scene_figure if fans.truth else recording_figure
    return draw(fans, position_of_ping(fans.dataset, ping))


def report_mark(attributes: dict[Any, Any]) -> str:
    """Marks a report's files, so that one of the same scenario may replace them unasked."""
    scenario = {**json.loads(attributes.get("scenario") or attributes["sources"]), "pings": 0}
    return f"plumesonar {hashlib.sha256(json.dumps(scenario).encode()).hexdigest()[:16]}"


def require_run_outputs_free(
    scenario: Scenario, output: Location, page: Path, *, overwrite: bool
) -> None:
    """Find out before a run, not after it, that its report is in the way of another file."""
    # Where a store is already there, its own refusal says more.
    if description_to_keep(folder_at(output), overwrite=overwrite) is None:
        mark = report_mark(simulated_attributes(resolve_files(scenario), ""))
        _require_report_free(page, mark, overwrite=overwrite)


def _require_report_free(page: Path, mark: str, *, overwrite: bool) -> None:
    if page.suffix.lower() == ".png":
        raise InputError(f"{page}: the report is HTML. Its picture is written beside it.")
    for path in (page, page.with_suffix(".png")):
        require_free(path, overwrite=overwrite, mark=mark.encode())


def write_report(
    dataset: "xr.Dataset | Location", output: Location, *, overwrite: bool = False
) -> Report:
    """Write a self-contained HTML page, and its first picture as a PNG of the same name."""
    if isinstance(dataset, str | os.PathLike):
        dataset = open_store(dataset, chunks=False)
    fans, path = fans_of(dataset), Path(output)
    mark = report_mark(fans.dataset.attrs)
    inputs = dataset.encoding.get("source"), *files_read(None, fans.scenario)
    _require_report_free(path, mark, overwrite=overwrite)
    require_apart([path, path.with_suffix(".png")], inputs)
    picture = png_bytes(plot_scene(fans.dataset), mark)
    comparisons = compare_with_truth(fans)

    page = Page(path.stem, mark)
    if (done := finished_pings(fans.dataset).size) < (total := fans.dataset.sizes["ping"]):
        lacking = name_pings(fans.dataset["ping"].values[fans.dataset["written"].values == 0])
        page.warnings([f"Only {done} of {total} pings are whole: {lacking} unfinished or damaged."])
    (_describe_run if fans.truth else _describe_recording)(page, fans, picture)
    amounts = _describe_plumes(page, fans)
    _describe_levels(page, fans)
    _describe_covariance(page, fans, comparisons)
    page.heading("Scenario" if fans.truth else "A scenario with a sonar like this one")
    page.code(fans.scenario.to_toml())
    write_whole(path.with_suffix(".png"), picture)
    write_whole(path, page.to_bytes())
    return Report(path, path.with_suffix(".png"), comparisons, amounts)


def _plume_files(fans: Fans) -> dict[str, Any] | None:
    try:
        return supplied_fields(fans.scenario)
    except InputError as error:  # the store may have moved to another machine
        warn(f"{error} The report leaves out the plumes' truth.")
        return None


def _describe_plumes(page: Page, fans: Fans) -> list[Amount]:
    from imaging.report.plumes import amount_rows, plume_figure

    if not fans.scenario.plumes or (supplied := _plume_files(fans)) is None:
        return []
    page.heading("Plumes")
    page.table(amount_rows(amounts := amounts_of(fans.scenario, supplied)))
    page.paragraph(
        "These are the truth, not estimates. The concentration of a release or of a model's plume "
        "is the mean over its mass, and a flow is at the source's pressure."
    )
    if fans.scenario.platform is not None or uses_grid(fans.scenario):
        page.figure(plume_figure(fans, supplied), "The concentration in the middle of the slab.")
    return amounts


def _describe_recording(page: Page, fans: Fans, picture: bytes) -> None:
    dataset, sonar = fans.dataset, fans.scenario.sonar
    files = list(json.loads(dataset.attrs["sources"])["files"])
    first, last = (str(time)[:19].replace("T", " ") for time in dataset["time"].values[[0, -1]])
    page.paragraph(
        f"{dataset.sizes['ping']} recorded pings, mostly at {sonar.frequency_hz / 1e3:g} kHz, from "
        f"{first} to {last} UTC; {fans.pings.size} are analysed. From {', '.join(files[:8])}"
        f"{', ...' * (len(files) > 8)}."
    )
    page.warnings(
        [
            *["Sv is uncalibrated: only its differences mean anything."]
            * (not dataset.attrs["calibrated"]),
            *(
                f"The files lack {name}, so it was guessed."
                for name in dataset.attrs["assumed_settings"]
            ),
            *clipping_warnings(fans, fans.usable),
        ]
    )
    page.figure(
        picture,
        "Beyond the nearest bottom range, the seabed's echo comes through the side lobes of every "
        "beam. The echogram and the analyses leave that part out.",
    )


def _describe_run(page: Page, fans: Fans, picture: bytes) -> None:
    sonar, instrument = fans.scenario.sonar, fans.instrument
    page.paragraph(
        f"{fans.pings.size} simulated pings of a {sonar.frequency_hz / 1e3:g} kHz sonar with "
        f"{sonar.elements} elements and {fans.angle_deg.size} beams, under the "
        f"{fans.scenario.scattering.model} model. Sound speed "
        f"{instrument.sound_speed_m_s:.1f} m/s, absorption {instrument.absorption_db_km:.1f} dB/km."
    )
    if fans.scenario.scattering.model == "bragg":
        page.paragraph(
            "A bragg image has no texture: it reveals the level and the anisotropy ratio, never "
            "the lengths."
        )
    with contextlib.suppress(InputError):  # a plume's file may be gone
        page.warnings(scenario_warnings(fans.scenario))
    if fans.scenario.platform is None:
        page.figure(picture, "The water of one ping, and the sonar's image of it, on true axes.")
        return
    page.figure(
        picture,
        "The map shows the regions and clouds as they lay at the start, and the swath in grey. The "
        "fan and the echogram show the water where it truly is; the echogram leaves out all beyond "
        "the nearest range of the seabed.",
    )


def _describe_levels(page: Page, fans: Fans) -> None:
    from imaging.report.levels import patch_figure, snr_figure

    segmentation = segment_fans(fans)
    page.heading("Patches")
    page.figure(
        patch_figure(fans, segmentation),
        "Outlined: where the mean Sv stands at least 3 dB above the water and the noise.",
    )
    if segmentation.patches:
        page.table(patch_rows(segmentation))
    else:
        page.paragraph("No patch stands out.")
    if fans.noise_sv.any():
        page.heading("Signal and noise")
        page.figure(
            snr_figure(fans),
            "The image's mean level beside what the noise alone would read, and the "
            "signal-to-noise ratio that follows, down to −10 dB.",
        )


def _describe_covariance(page: Page, fans: Fans, comparisons: list[Comparison]) -> None:
    from imaging.report.covariance import covariance_figure

    if not comparisons:
        return
    page.heading("Covariance")
    page.table(comparison_rows(comparisons))
    for note in comparison_notes(comparisons):
        page.paragraph(note)
    if estimated := [item for item in comparisons if any(e.curves for e in item.estimates)]:
        page.figure(
            covariance_figure(estimated, [item.region for item in textured_parts(fans.scenario)]),
            "Above: correlation against lag, with the fit's 95% band; a length is the lag at which "
            "5% is left (dotted). The sample estimator measures the beam as much as the water. "
            "Below: the image's own correlation, beside what the fit predicts of it.",
        )
