"""The report of one store."""

import hashlib
import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imaging.errors import InputError, warn
from imaging.evaluation.covariance_truth import Comparison, compare_with_truth
from imaging.evaluation.volume_truth import compare_in_volume
from imaging.fans.datasets import is_of_own_channels, position_of_ping, true_scenario
from imaging.fans.description import Fans
from imaging.fans.reading import pings_of
from imaging.fans.stacks import FanStack
from imaging.fans.twin import scenario_behind
from imaging.io.files import require_apart, require_free, write_whole
from imaging.io.inputs.fields import supplied_fields
from imaging.io.stores.description import description_to_keep
from imaging.io.stores.folders import Location, folder_at
from imaging.io.stores.reading import open_store
from imaging.io.stores.simulated import simulated_attributes
from imaging.pipeline.scenario_files import files_read, resolve_files
from imaging.report.page import Page, Slides
from imaging.report.rendering import png_bytes
from imaging.scenario.model import Scenario
from imaging.scene.building import Sea, build_scene
from imaging.scene.truth import Amount
from imaging.showing import Tabled

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


FIELD_MARK = "plumesonar reconstruction"


@dataclass(frozen=True)
class Report(Tabled):
    page: Path
    picture: Path
    comparisons: list[Comparison]
    plumes: list[Amount] = field(default_factory=list)


def plot_scene(dataset: "xr.Dataset", ping: int | None = None) -> "Figure":
    """Draw the water of one ping beside the sonar's image of it.

    A recording gets its fan and its echogram instead, and a pass gets its map too. A planar array's
    ping is drawn in three cuts and in three dimensions. A reconstruction is drawn in three
    dimensions, or in its plane if it is of a sonar at rest.

    Parameters
    ----------
    dataset : xarray.Dataset
        Pings from `simulate`, `import_recordings` or `open_store`, or what `reconstruct` gives.
    ping : int, optional
        The ping's number. By default it is the first, or on a pass the one with the most echo.

    Returns
    -------
    matplotlib.figure.Figure
        It shows in a notebook, and `savefig` writes it to a file.

    Examples
    --------
    >>> import imaging
    >>> target = {"x_m": 2, "z_m": 8, "ts_db": -40}
    >>> dataset = imaging.simulate({"pings": 1, "sonar": {"range_m": [1, 12]}, "targets": [target]})
    >>> imaging.report.plot_scene(dataset).savefig("scene.png")
    """
    if getattr(dataset, "attrs", {}).get("kind") == "reconstruction":
        from imaging.report.reconstruction import cutaway_figure, cuts_of, reconstruction_figure

        if ping is not None:
            raise InputError("ping: is for a store of pings, and this is a reconstruction.")
        cuts = list(cuts_of(dataset))
        return cutaway_figure(dataset, cuts) or reconstruction_figure(cuts)
    return _first_figure(pings_of(dataset), ping)


def _volume_figure(stack: FanStack, ping: int | None) -> "Figure":
    from imaging.report.volume import loudest_ping, volume_figure

    row = loudest_ping(stack)
    if ping is not None:
        position_of_ping(stack.dataset, ping)
        row = stack.navigation.numbers.tolist().index(ping)
    scenario = true_scenario(stack.dataset.attrs)
    supplied = _plume_files(stack) if scenario else None
    scene = None if scenario is None or supplied is None else build_scene(scenario, supplied)
    return volume_figure(stack, row, scene)


def _first_figure(fans: Fans | FanStack, ping: int | None = None) -> "Figure":
    from imaging.report.own_channels import channels_figure
    from imaging.report.plumes import plume_figure
    from imaging.report.recording import recording_figure
    from imaging.report.scene import scene_figure
    from imaging.report.sea_pass import pass_figure

    if isinstance(fans, FanStack):
        return _volume_figure(fans, ping)
    if is_of_own_channels(fans.dataset.attrs):
        return channels_figure(fans, position_of_ping(fans.dataset, ping))
    scenario = scenario_behind(fans)
    scene = build_scene(scenario)
    if isinstance(scene, Sea):
        position = None if ping is None else position_of_ping(fans.dataset, ping)
        supplied = _plume_files(fans) if scenario.plumes or scenario.schools else None
        sea = Sea(scenario, supplied or {}, scene.platform)
        return pass_figure(fans, sea, position, truth=supplied is not None)
    if (
        scenario.plumes
        and not scene.sampled("grid")
        and (supplied := _plume_files(fans)) is not None
    ):
        return plume_figure(fans, supplied, position_of_ping(fans.dataset, ping))
    draw = scene_figure if true_scenario(fans.dataset.attrs) else recording_figure
    return draw(fans, position_of_ping(fans.dataset, ping))


def report_mark(attributes: dict[Any, Any]) -> str:
    """Marks a report's files, so that one of the same scenario may replace them unasked."""
    scenario = {**json.loads(attributes.get("scenario") or attributes["sources"]), "pings": 0}
    if scenario.get("scattering", {}).get("method") == "auto":  # the default was once "fast"
        scenario["scattering"]["method"] = "fast"
    return f"plumesonar {hashlib.sha256(json.dumps(scenario).encode()).hexdigest()[:16]}"


def require_run_outputs_free(
    scenario: Scenario, output: Location, page: Path, *, overwrite: bool
) -> None:
    """Find out before a run, not after it, that its report is in the way of another file."""
    # Where a store is already there, its own refusal says more.
    if description_to_keep(folder_at(output), overwrite=overwrite) is None:
        mark = report_mark(simulated_attributes(resolve_files(scenario), ""))
        require_report_free(page, mark, overwrite=overwrite)


def require_report_free(page: Path, mark: str, *, overwrite: bool) -> None:
    if page.suffix.lower() == ".png":
        raise InputError(f"{page}: the report is HTML. Its picture is written beside it.")
    for path in (page, page.with_suffix(".png")):
        require_free(path, overwrite=overwrite, mark=mark.encode())


def write_report(
    dataset: "xr.Dataset | Location", output: Location, *, overwrite: bool = False
) -> Report:
    """Write a store's self-contained HTML page, and its first picture.

    Parameters
    ----------
    dataset : xarray.Dataset, path or URL
        Pings or a reconstruction, or the store of either.
    output : path
        The page. The PNG gets the same name.
    overwrite : bool
        Whether to replace an output that holds other work.

    Returns
    -------
    Report
        The paths `page` and `picture`, each region's estimates beside its truth, and the plumes'
        true amounts.

    Examples
    --------
    >>> import imaging
    >>> target = {"x_m": 2, "z_m": 8, "ts_db": -40}
    >>> dataset = imaging.simulate({"pings": 1, "sonar": {"range_m": [1, 12]}, "targets": [target]})
    >>> imaging.write_report(dataset, "target.html").picture.name
    'target.png'
    """
    from imaging.report.run_page import run_page
    from imaging.report.volume_page import volume_page

    if isinstance(dataset, str | os.PathLike):
        dataset = open_store(dataset, chunks=False)
    if getattr(dataset, "attrs", {}).get("kind") == "reconstruction":
        return _write_field_report(dataset, Path(output), overwrite=overwrite)
    fans = pings_of(dataset)
    scenario = scenario_behind(fans)
    path = Path(output)
    mark = report_mark(fans.dataset.attrs)
    inputs = dataset.encoding.get("source"), *files_read(None, scenario)
    require_report_free(path, mark, overwrite=overwrite)
    require_apart([path, path.with_suffix(".png")], inputs)
    # Much of both lies outside the interpreter's lock. Only one thread draws at a time.
    with ThreadPoolExecutor(1) as drawing:
        pictures = drawing.submit(_pictures, fans, mark)
        comparisons = (
            compare_in_volume(fans) if isinstance(fans, FanStack) else compare_with_truth(fans)
        )
    picture, slides = pictures.result()

    supplied = _plume_files(fans) if scenario.plumes else None
    amounts = [] if supplied is None else build_scene(scenario, supplied).amounts()
    page = Page(path.stem, mark)
    if isinstance(fans, FanStack):
        volume_page(page, fans, picture, comparisons, amounts)
    else:
        run_page(page, fans, picture, slides, comparisons, amounts, supplied)
    write_whole(path.with_suffix(".png"), picture)
    write_whole(path, page.to_bytes())
    return Report(path, path.with_suffix(".png"), comparisons, amounts)


def _write_field_report(field: "xr.Dataset", path: Path, *, overwrite: bool) -> Report:
    from imaging.report.reconstruction import cuts_of, reconstruction_figure, reconstruction_page

    require_report_free(path, FIELD_MARK, overwrite=overwrite)
    require_apart([path, path.with_suffix(".png")], [field.encoding.get("source")])
    cuts = list(cuts_of(field))
    picture = png_bytes(reconstruction_figure(cuts), FIELD_MARK)
    reconstruction_page(page := Page(path.stem, FIELD_MARK), field, cuts, picture)
    write_whole(path.with_suffix(".png"), picture)
    write_whole(path, page.to_bytes())
    return Report(path, path.with_suffix(".png"), [])


def _pictures(fans: Fans | FanStack, mark: str) -> tuple[bytes, Slides | None]:
    from imaging.report.frames import fan_slides

    picture = png_bytes(_first_figure(fans), mark)
    return picture, fan_slides(fans) if isinstance(fans, Fans) and len(
        fans.navigation
    ) > 1 else None


def _plume_files(fans: Fans | FanStack) -> dict[str, Any] | None:
    try:
        return supplied_fields(scenario_behind(fans))
    except InputError as error:  # the store may outlive its files, or move to another machine
        warn(f"{error} The report leaves out the plumes' truth.")
        return None
