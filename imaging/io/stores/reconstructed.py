"""The arrays and attributes of a reconstruction. Each tile is one chunk of each array."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from imaging.fans.description import Fans
from imaging.fans.navigation import Navigation
from imaging.inference.reconstruction.choosing import Choice
from imaging.inference.reconstruction.plan import FieldPlan
from imaging.inference.reconstruction.summaries import FieldOutputs
from imaging.io.map_rasters import projection
from imaging.io.stores.chunks import TILED
from imaging.io.stores.description import stamp
from imaging.io.stores.layout import Variable
from imaging.text import utc_time

KIND = "reconstruction"
_MOST_TRACK_POINTS = 64
_AXES: dict[str, tuple[str, str, dict[str, str]]] = {
    "depth": ("m", "depth", {"standard_name": "depth", "positive": "down", "axis": "Z"}),
    "y": ("m", "north", {"standard_name": "projection_y_coordinate", "axis": "Y"}),
    "x": ("m", "east", {"standard_name": "projection_x_coordinate", "axis": "X"}),
}
_PLANE_AXES: dict[str, tuple[str, str, dict[str, str]]] = {
    "ping": ("1", "ping number", {}),
    "z": ("m", "below the array", {}),
    "x": ("m", "to starboard", {}),
}
_OF_SPECKLE = {
    "sv": ("dB", "volume backscattering strength, the posterior's median"),
    "sv_low": ("dB", "the low end of its 90% interval"),
    "sv_high": ("dB", "the high end of its 90% interval"),
    "sv_mean": ("dB", "the posterior's mean of sv, which suits sums"),
    "raw_sv": ("dB", "the mean of the samples whose middles lie in the voxel"),
}
_OF_A_COHERENT_IMAGE = {
    "field": ("1", "contrast, the posterior's mean"),
    "field_sd": ("1", "its standard deviation"),
    "raw_field": ("1", "the mean of the samples whose middles lie in the voxel, as a contrast"),
}
_OF_A_FLUID = {
    "concentration_mg_l": ("mg L-1", "concentration, the posterior's median"),
    "concentration_mg_l_low": ("mg L-1", "the low end of its 90% interval"),
    "concentration_mg_l_high": ("mg L-1", "the high end of its 90% interval"),
}


def reconstruction_variables(
    plan: FieldPlan, wanted: FieldOutputs, navigation: Navigation
) -> dict[str, Variable]:
    whole = plan.tiling.whole
    coordinates = whole.coordinates(navigation)
    variables = {
        name: replace(Variable.axis(name, coordinates[name], units, text), attributes=labels)
        for name, (units, text, labels) in (_PLANE_AXES if whole.thin else _AXES).items()
    }
    placing = {}
    if navigation.origin_deg and not whole.thin:
        labels = projection(navigation.origin_deg).to_cf()
        variables["crs"] = Variable((), (), np.int32, "1", "map", None, np.ones(()), None, labels)
        placing = {"grid_mapping": "crs"}

    def voxels(units: str, text: str, dtype: Any = np.float32) -> Variable:
        shape, chunks = (
            tuple(own[axis] for axis in whole.stored_axes)
            for own in (whole.shape, plan.tiling.core)
        )
        labels = {TILED: 1, **placing}
        return Variable(
            tuple(coordinates), shape, dtype, units, text, chunks, None, "shuffle", labels, True
        )

    listed = dict(_OF_A_COHERENT_IMAGE if plan.model.coherent else _OF_SPECKLE)
    if wanted.fluid:
        listed |= _OF_A_FLUID
    if wanted.fluid and (least := wanted.fluid.exceeds_mg_l):
        listed["exceedance"] = "1", f"the chance that the concentration exceeds {least:g} mg/L"
    variables |= {name: voxels(*labels) for name, labels in listed.items()}
    variables["insonified"] = voxels("1", "1 where some sample heard the voxel", np.uint8)
    if wanted.samples:
        first = variables[name := next(iter(listed))]
        variables[f"{name}_samples"] = replace(
            first,
            dimensions=("sample", *first.dimensions),
            shape=(wanted.samples, *first.shape),
            chunks=(1, *(first.chunks or ())),
            long_name="whole fields that agree with the pings",
        )

    def of_tiles(dtype: Any, text: str, **labels: int) -> Variable:
        return Variable(("tile",), (len(plan.tiling),), dtype, "1", text, (1,), attributes=labels)

    text = "the variance of the tile's detail, over what the covariance promises"
    variables["misfit"] = of_tiles(np.float32, text, **{TILED: 1})
    variables["doubtful"] = of_tiles(
        np.uint8,
        "1 if that is far from 1, plus 2 for outliers, plus 4 if unconverged",
        **{TILED: 1},
    )
    variables["written"] = of_tiles(np.uint8, "1 once a tile is whole")
    return variables


def _four_figures(value: Any) -> Any:
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.4g}"))


def _source_digest(fans: Fans) -> str:
    """Tell pings apart by where they came from, and by the levels of the middle one."""
    navigation = fans.navigation
    (ping,) = navigation.pings([len(navigation) // 2])
    parts = (
        np.ascontiguousarray(own) for own in (navigation.numbers, navigation.place_m, ping.sv_db)
    )
    return hashlib.sha256(b"".join(own.tobytes() for own in parts)).hexdigest()[:16]


def reconstruction_attributes(
    choice: Choice, plan: FieldPlan, job: Mapping[str, Any]
) -> dict[str, Any]:
    fans = choice.fans
    navigation = fans.navigation
    prior = plan.prior
    model = plan.model
    source = {
        key: fans.dataset.attrs[key]
        for key in ("scenario", "simulated")
        if key in fans.dataset.attrs
    }
    level = navigation.at_depths(np.linspace(*model.reader.z_m))
    located_m = navigation.place_m[navigation.located] + (0, 0, navigation.level_depth_m or 0)
    track_m = located_m[:: len(located_m) // _MOST_TRACK_POINTS + 1]
    times = {}
    if navigation.start_s is not None:
        first_s, last_s = navigation.start_s + np.percentile(navigation.times_s, [0, 100])
        times = {"time_coverage_start": utc_time(first_s), "time_coverage_end": utc_time(last_s)}
    covariance = {
        "model": prior.model,
        "field": "gaussian" if model.coherent else prior.field,
        "variance": prior.strength if prior.field != "gaussian" else None,
        "texture": None if model.coherent else prior.variance,
        "shape_m2": (prior.shape_m2.round(9) + 0).tolist(),
    }
    attributes = {
        **stamp(KIND),
        "Conventions": "CF-1.8",
        "title": "The field behind a multibeam's pings",
        "frequency_hz": fans.instrument.sonar.frequency_hz,
        "calibrated": int(fans.response.calibrated),
        **times,
        "level_depth_m": navigation.level_depth_m or 0.0,
        "heading_deg": math.degrees(navigation.main_heading_rad) % 360,
        "track_m": json.dumps(track_m.round(2).tolist()),
        "current_m_s": level.current_m_s[:2].tolist(),
        "mean": model.mean if model.coherent else 10 * math.log10(model.mean),
        "covariance": json.dumps(_four_figures(covariance)),
        "warnings": json.dumps(choice.warnings),
        "assumptions": json.dumps(choice.assumptions),
        "origin": json.dumps(source),
        "job": json.dumps(
            _four_figures(
                {**job, "pings": _source_digest(fans), "fitted": covariance, **asdict(plan.tiling)}
            )
        ),
    }
    return dict(json.loads(json.dumps(attributes)))
