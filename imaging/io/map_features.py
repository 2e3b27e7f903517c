"""A search's GeoJSON (RFC 7946): its sources as points and as outlines, and its track."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from imaging.backend.base import Array
from imaging.geodesy import on_the_earth_deg
from imaging.inference.detection.areas import Area
from imaging.inference.detection.findings import Chart, Findings
from imaging.inference.detection.layer_sums import layer_columns
from imaging.inference.detection.plumes import FoundPlume
from imaging.io.map_rasters import projection
from imaging.io.map_tables import plume_rows, shown_place
from imaging.text import utc_time

_MOST_TRACK_POINTS = 2000  # of a pass
_MOST_PIXELS = 2000  # each way, in an outline's raster
_DECIMALS = 8
_OFF_THE_MERIDIAN_M = 0.01  # so that no edge runs along 180°, where the cut would fold it
_OF_AN_OUTLINE = [
    "plume",
    "label",
    "kind",
    "start_time",
    "end_time",
    "top_m",
    "bottom_m",
    "cross_section_m2",
    "cut_off",
    "changed",
    "change",
]

Json = dict[str, Any]


def _collection(
    findings: Findings, features: Sequence[tuple[Json | None, Json]], indent: int | None = None
) -> bytes:
    whole = {
        "type": "FeatureCollection",
        "start_time": findings.start_time,
        "end_time": findings.end_time,
        "features": [
            {"type": "Feature", "geometry": geometry, "properties": properties}
            for geometry, properties in features
        ],
    }
    return json.dumps(whole, indent=indent).encode()


def plumes_geojson(findings: Findings) -> bytes:
    points = [
        None
        if place.latitude_deg is None
        else {"type": "Point", "coordinates": [place.longitude_deg, place.latitude_deg]}
        for place in map(shown_place, findings.plumes)
    ]
    return _collection(findings, list(zip(points, plume_rows(findings), strict=True)), 1)


def _columns_of(plume: FoundPlume, chart: Chart) -> Array:
    """Give `[column, (i, j)]` of those in which it stands out."""
    body = plume.body
    if plume.kind == "layer":
        return layer_columns(chart.passes[body.pass_number], plume)
    if body.voxels is not None and body.voxels.core.any():
        return body.voxels.indices[body.voxels.core, :2]
    return np.floor(body.places_m[:, :2] / body.grid.side_m).astype(int)


def _without_pinches(inside: Array) -> Array:
    """Fill its holes, and join pixels that share only a corner: no ring may touch itself."""
    while True:
        inside = ndimage.binary_fill_holes(inside)
        corner = inside[:-1, :-1]
        pinched = (corner == inside[1:, 1:]) & (inside[1:, :-1] == inside[:-1, 1:])
        pinched &= corner != inside[1:, :-1]
        if not pinched.any():
            return inside
        inside[:-1, :-1] |= pinched
        inside[1:, :-1] |= pinched


def _anticlockwise(ring: Sequence[Sequence[float]]) -> list[list[float]]:
    points = np.round(ring, _DECIMALS)
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    east, north = (points - points[0]).T
    return list(points[:: 1 if east[:-1] @ north[1:] > north[:-1] @ east[1:] else -1].tolist())


def outline_of(columns: Array, side_m: float, crs: str) -> tuple[Json, float]:
    """Give the geometry round these columns of a map, cut at 180°, and its area in m²."""
    import rasterio.features
    import rasterio.warp

    coarser = int(np.ptp(columns, axis=0).max()) // _MOST_PIXELS + 1
    columns = columns // coarser
    side_m *= coarser
    low = columns.min(axis=0)
    inside = np.zeros(np.ptp(columns, axis=0)[::-1] + 1, bool)
    inside[tuple((columns - low).T[::-1])] = True
    inside = _without_pinches(inside)
    west_m, south_m = low * side_m
    placing = rasterio.Affine(side_m, 0, west_m + _OFF_THE_MERIDIAN_M, 0, side_m, south_m)
    shapes = rasterio.features.shapes(inside.astype(np.uint8), inside, transform=placing)
    on_the_map = {"type": "MultiPolygon", "coordinates": [own["coordinates"] for own, _ in shapes]}
    placed = rasterio.warp.transform_geom(crs, "EPSG:4326", on_the_map)
    polygons = (
        placed["coordinates"] if placed["type"] == "MultiPolygon" else [placed["coordinates"]]
    )
    rings = [[_anticlockwise(polygon[0])] for polygon in polygons]
    rings = [own for own in rings if len(own[0]) > 3]
    return {"type": "MultiPolygon", "coordinates": rings}, float(inside.sum() * side_m**2)


def outlines_geojson(findings: Findings) -> bytes:
    """Give each source as it is seen from above. One without a position has no geometry."""
    crs = [projection(chart.area.origin_deg).to_wkt() for chart in findings.charts]
    features = []
    for plume, row in zip(findings.plumes, plume_rows(findings), strict=True):
        body = plume.body
        columns = _columns_of(plume, findings.charts[body.map_number])
        geometry, area_m2 = outline_of(columns, body.grid.side_m, crs[body.map_number])
        properties = {name: row[name] for name in _OF_AN_OUTLINE} | {"area_m2": area_m2}
        properties |= {name: own for name, own in row.items() if name.startswith("review_")}
        features.append((None if plume.latitude_deg is None else geometry, properties))
    return _collection(findings, features)


def _tracks(area: Area) -> Iterator[tuple[Json, Json]]:
    sources = np.concatenate([line.sources for line in area.lines])
    for number, rows in enumerate(area.passes if area.origin_deg else (), 1):
        some = np.unique(np.r_[rows[:: -(-rows.size // _MOST_TRACK_POINTS)], rows[-1]])
        place_deg = on_the_earth_deg(area.origin_deg or (0, 0), *area.places_m[some, :2].T)
        points = np.round(place_deg, _DECIMALS).T[:, ::-1]
        # A line is cut where it crosses 180°.
        parts = np.split(points, np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1)
        lines = [part.tolist() * (1 + (len(part) < 2)) for part in parts]
        properties = {
            "frequency_hz": area.line_of(int(rows[0]))[0].frequency_hz,
            "pass": number,
            "start_time": utc_time(area.times_s[rows].min()),
            "end_time": utc_time(area.times_s[rows].max()),
            "pings": rows.size,
            "sources": "; ".join(dict.fromkeys(sources[rows])),
        }
        yield {"type": "MultiLineString", "coordinates": lines}, properties


def track_geojson(findings: Findings) -> bytes:
    features = [
        (geometry, properties | {"map": number})
        for number, chart in enumerate(findings.charts, 1)
        for geometry, properties in _tracks(chart.area)
    ]
    return _collection(findings, features)
