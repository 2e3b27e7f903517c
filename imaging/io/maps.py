"""Write what a search found for a GIS: a table, GeoJSON, a GeoTIFF, and the voxels in Zarr."""

import json
import shutil
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from imaging.backend.base import Array
from imaging.fans.passage import on_the_earth_deg
from imaging.inference.detection.areas import Area
from imaging.inference.detection.findings import Chart, Findings
from imaging.inference.detection.search import TileResult
from imaging.inference.detection.voxels import TILE, Tile
from imaging.inference.results import jsonable
from imaging.io.csv_export import csv_bytes
from imaging.io.files import partial_path
from imaging.version import __version__

_MOST_TRACK_POINTS = 2000


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        name = prefix.rstrip("_") if key == "value" else prefix + key
        if isinstance(value, Mapping):
            yield from _flat(value, f"{name}_")
        elif key == "sources":
            yield name, "; ".join(value)
        elif not isinstance(value, list):
            yield name, value


def _rows(findings: Findings) -> list[dict[str, Any]]:
    return [
        {"plume": number, **dict(_flat(jsonable(plume)))}
        for number, plume in enumerate(findings.plumes, 1)
    ]


def plumes_csv(findings: Findings) -> bytes:
    rows = _rows(findings)
    names = list(
        dict.fromkeys(
            name
            for row in rows
            for name, value in row.items()
            if value is not None or name.endswith("_deg")
        )
    )
    names = names or [
        "plume",
        "latitude_deg",
        "longitude_deg",
        "top_m",
        "bottom_m",
        "cross_section_m2",
    ]
    return csv_bytes([names, *([row.get(name) for name in names] for row in rows)])


def plumes_geojson(findings: Findings) -> bytes:
    """A point for each plume's centre."""
    features = [
        {
            "type": "Feature",
            "geometry": None
            if row["latitude_deg"] is None
            else {"type": "Point", "coordinates": [row["longitude_deg"], row["latitude_deg"]]},
            "properties": row,
        }
        for row in _rows(findings)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1).encode()


def track_geojson(findings: Findings) -> bytes:
    features = []
    for area in (chart.area for chart in findings.charts):
        for line in area.lines if area.origin_deg else ():
            place_m = line.passage.place_m[:: -(-len(line.passage) // _MOST_TRACK_POINTS)]
            points = np.round(on_the_earth_deg(area.origin_deg or (0, 0), *place_m[:, :2].T), 8).T[
                :, ::-1
            ]
            # A line is cut where it crosses 180°.
            parts = np.split(points, np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1)
            geometry = {
                "type": "MultiLineString",
                "coordinates": [part.tolist() * (1 + (len(part) < 2)) for part in parts],
            }
            features.append(
                {
                    "type": "Feature",
                    "geometry": geometry,
                    "properties": {"frequency_hz": line.frequency_hz},
                }
            )
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def _projection(area: Area) -> Any:
    from pyproj import CRS

    latitude, longitude = area.origin_deg or (0, 0)
    return CRS(proj="aeqd", lat_0=latitude, lon_0=longitude, datum="WGS84", units="m")


def _span(tiles: Collection[Tile]) -> tuple[Array, Array]:
    """The first tile, and the number each way."""
    return np.min(list(tiles), axis=0), np.ptp(list(tiles), axis=0) + 1


def write_geotiff(path: Path, chart: Chart) -> None:
    """Sv summed over the depth, in dB. Tiles that were never seen take no room."""
    import rasterio
    from rasterio.windows import Window

    (west, south), (across, up) = _span(chart.integrated)
    side_m, draft = chart.area.search.grid.side_m, partial_path(path)
    options = {
        "tiled": True,
        "blockxsize": TILE,
        "blockysize": TILE,
        "compress": "deflate",
        "sparse_ok": True,
        "bigtiff": "if_safer",
    }
    transform = rasterio.Affine(
        side_m, 0, west * TILE * side_m, 0, -side_m, (south + up) * TILE * side_m
    )
    crs = _projection(chart.area).to_wkt() if chart.area.origin_deg else None
    try:
        with rasterio.open(
            draft,
            "w",
            "GTiff",
            across * TILE,
            up * TILE,
            1,
            crs,
            transform,
            "float32",
            np.nan,
            **options,
        ) as file:
            file.set_band_description(1, "integrated Sv")
            file.set_band_unit(1, "dB re 1 m2/m2")
            for (east, north), values in chart.integrated.items():
                window = Window((east - west) * TILE, (south + up - 1 - north) * TILE, TILE, TILE)
                file.write(
                    10 * np.log10(np.maximum(values.T[::-1], 1e-37), dtype=np.float32),
                    1,
                    window=window,
                )
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class VoxelStore:
    """A CF dataset in Zarr, written a tile at a time. It gets its name once it is whole."""

    def __init__(self, path: Path, area: Area, tiles: Collection[Tile], levels: range) -> None:
        import zarr

        self.path, self.draft, self.levels = path, path.with_name(f".{path.name}.partial"), levels
        self.first, counts = _span(tiles)
        grid, calibrated = area.search.grid, all(line.calibrated for line in area.lines)
        attributes: dict[str, Any] = {
            "Conventions": "CF-1.8",
            "source": f"plumesonar {__version__}",
            "frequency_hz": area.frequency_hz,
            "calibrated": int(calibrated),
        }
        group = zarr.open_group(self.draft, mode="w", zarr_format=2, attributes=attributes)

        def array(name: str, axes: list[str], labels: dict[str, Any], **layout: Any) -> Any:
            return group.create_array(
                name, attributes={"_ARRAY_DIMENSIONS": axes, **labels}, **layout
            )

        east, north = (
            (np.arange(count * TILE) + first * TILE + 0.5) * grid.side_m
            for first, count in zip(self.first, counts, strict=True)
        )
        for name, values, labels in (
            ("x", east, {"standard_name": "projection_x_coordinate", "axis": "X"}),
            ("y", north, {"standard_name": "projection_y_coordinate", "axis": "Y"}),
            (
                "depth",
                (np.array(levels) + 0.5) * grid.height_m,
                {"standard_name": "depth", "positive": "down", "axis": "Z"},
            ),
        ):
            array(name, [name], {"units": "m", **labels}, data=values, fill_value=np.nan)
        placing = {}
        if area.origin_deg:
            array("crs", [], _projection(area).to_cf(), shape=(), dtype="i4", fill_value=None)[
                ...
            ] = 0
            placing = {
                "grid_mapping": "crs",
                "_CRS": {"wkt": _projection(area).to_wkt("WKT1_GDAL")},
            }
        layout = {
            "shape": (len(levels), north.size, east.size),
            "chunks": (len(levels), TILE, TILE),
            "dtype": "f4",
            "fill_value": np.nan,
        }
        self.arrays = [
            array(
                name, ["depth", "y", "x"], {"units": "m-1", "long_name": text, **placing}, **layout
            )
            for name, text in (
                ("sv", "mean volume backscattering coefficient"),
                ("excess_sv", "sv less the background and any layer"),
            )
        ]

    def add(self, tile: Tile, result: TileResult) -> None:
        (x, y), top = (np.array(tile) - self.first) * TILE, result.first_level - self.levels.start
        for array, values in zip(self.arrays, (result.sv, result.excess_sv), strict=True):
            whole = np.full((len(self.levels), TILE, TILE), np.nan, np.float32)
            whole[top : top + values.shape[2]] = values.T
            array[:, y : y + TILE, x : x + TILE] = whole

    def finish(self) -> None:
        import zarr

        zarr.consolidate_metadata(self.draft, zarr_format=2)
        shutil.rmtree(self.path, ignore_errors=True)
        self.draft.replace(self.path)
