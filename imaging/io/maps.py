"""The files that a search leaves: their names, and the writing of those for a GIS."""

import re
from pathlib import Path

from imaging.inference.detection.findings import Chart, Findings
from imaging.io import map_features, map_rasters, map_tables
from imaging.io.files import write_whole
from imaging.io.map_rasters import CLEAR_WATER_DB as CLEAR_WATER_DB
from imaging.io.voxel_store import VoxelStore as VoxelStore
from imaging.io.voxel_store import foreign_parts as foreign_parts
from imaging.io.voxel_store import remove_voxels as remove_voxels

SNAPSHOT = "view.npz"
_OF_THE_SURVEY = {
    "table": "plumes.csv",
    "sightings": "sightings.csv",
    "geojson": "plumes.geojson",
    "outlines": "outlines.geojson",
    "track": "track.geojson",
    "picture": "map.png",
    "report": "report.html",
    "view": SNAPSHOT,
}
_OF_A_MAP = {
    "geotiff": "integrated-sv.tif",
    "voxels": "voxels.zarr",
    "least_plume": "least-plume.tif",
    "soundings": "soundings.tif",
    "sounding_points": "soundings.csv",
}
EDITABLE = tuple(name for name in _OF_THE_SURVEY.values() if name.endswith(("csv", "geojson")))
"""Those that a user may edit in a spreadsheet or a GIS."""


def _of_a_map(number: int) -> dict[str, tuple[str, str]]:
    """Give the key and the name of each kind of file."""
    return {
        kind: (f"{kind}_{number + 1}", name.replace(".", f"-{number + 1}."))
        if number
        else (kind, name)
        for kind, name in _OF_A_MAP.items()
    }


def result_files(maps: int) -> dict[str, str]:
    """Give the names of all that a search with so many maps may write, by their keys in JSON."""
    return _OF_THE_SURVEY | dict(pair for n in range(maps) for pair in _of_a_map(n).values())


def is_result_file(name: str) -> bool:
    return (
        name in _OF_THE_SURVEY.values() or re.sub(r"-\d+(?=\.\w+$)", "", name) in _OF_A_MAP.values()
    )


def _kinds_of(chart: Chart) -> list[str]:
    sounded = any(own.sounded().any() for each in chart.passes for own in each.soundings)
    searched = ["geotiff", "voxels", "least_plume"] * bool(chart.integrated)
    return searched + ["soundings", "sounding_points"] * sounded


def written_files(findings: Findings, folder: Path) -> dict[str, str]:
    """Give the paths of those that these findings have."""
    names = dict(_OF_THE_SURVEY)
    for number, chart in enumerate(findings.charts):
        names.update(_of_a_map(number)[kind] for kind in _kinds_of(chart))
    return {key: str(folder / name) for key, name in names.items()}


def write_results(findings: Findings, folder: Path) -> None:
    """Write the tables and the files for a GIS. Each appears whole or not at all."""
    of_the_survey = {
        "table": map_tables.plumes_csv,
        "sightings": map_tables.sightings_csv,
        "geojson": map_features.plumes_geojson,
        "outlines": map_features.outlines_geojson,
        "track": map_features.track_geojson,
    }
    of_a_map = {
        "geotiff": map_rasters.integrated_sv_tif,
        "least_plume": map_rasters.least_plume_tif,
        "soundings": map_rasters.soundings_tif,
        "sounding_points": map_tables.soundings_csv,
    }
    for kind, content in of_the_survey.items():
        write_whole(folder / _OF_THE_SURVEY[kind], content(findings))
    for number, chart in enumerate(findings.charts):
        for kind in filter(of_a_map.__contains__, _kinds_of(chart)):
            write_whole(folder / _of_a_map(number)[kind][1], of_a_map[kind](chart))
