"""Join the voxels that stand out into plumes, and describe each."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from imaging.backend.base import Array
from imaging.inference.detection.search import Voxels
from imaging.inference.detection.sizing import VoxelGrid
from imaging.inference.results import NOT_IN_JSON, Quantity, Result

# These were chosen by hand, and no trial of any one is on record. `benchmarks.finding` and the
# tests on the public recordings try them together.
SLENDER = 4.5  # a column's length over its standard deviation across
_SHARED_SAMPLES_FACTOR = 1.3  # on the error, as neighbouring voxels share samples
_END_SHARE = 0.3  # of the usual level, at which a plume ends
MODEL_ERROR = 0.02  # of the sum over voxels


@dataclass(frozen=True)
class PlumeTruth(Result):
    """What the simulation had there. `offset_m` is the level distance between the two centres."""

    name: str
    latitude_deg: float | None
    longitude_deg: float | None
    top_m: float
    bottom_m: float
    cross_section_m2: float | None
    offset_m: float | None = None
    mass_kg: float | None = None
    concentration_mg_l: float | None = None
    d50_m: float | None = None
    flow_l_min: float | None = None
    flow_bbl_day: float | None = None
    flow_sm3_day: float | None = None
    mixed_with: tuple[str, ...] = ()
    """The scenario's keys of whatever else lies within what was found."""
    own_share: float = 1.0
    """Of the echo that they all give there."""
    key: str = field(default="", metadata=NOT_IN_JSON, repr=False)
    """The scenario's name for it, such as "plumes.leak"."""


@dataclass(frozen=True)
class Foot(Result):
    """Where a column begins: on the seabed if it may reach that, and else at its lowest echo."""

    latitude_deg: float | None
    longitude_deg: float | None
    depth_m: float
    error_m: float
    """The level distance within which the source lies, with a chance of 95%."""
    east_m: float
    north_m: float
    on_the_seabed: bool = False
    """Whether the column reaches the sounded seabed, or goes down into what that hides."""
    gap_m: float | None = None
    """From its lowest echo down to the seabed. None if no seabed was sounded there."""
    unheard_m: float | None = None
    """How much of that gap the seabed's echo and side lobes, or the swath's edge, may hide."""
    lean_deg: float = 0.0
    """Of the column's lowest part, from the vertical."""
    lean_towards_deg: float = 0.0
    """Clockwise from north."""


@dataclass(frozen=True)
class Body:
    """A plume's voxels. Places are east, north and the depth; `seen_from_m` are the array's."""

    places_m: Array
    excess_sv: Array
    volume_m3: Array
    seen_from_m: Array
    grid: VoxelGrid
    map_number: int
    row: int
    """Of the ping that has the most of it."""
    at_an_edge: Array
    also_on: tuple[int, ...] = ()
    """The other maps that have the same plume."""
    pass_number: int = 0
    """Among those of its map."""
    voxels: Voxels | None = None
    """As the search gave them, but with its own share of any that it shares. A layer has none."""
    crossed_m: tuple[tuple[float, float], ...] = ()
    """The depths, from and to, at which another body crosses it, so that its echo is a guess."""
    shared_m: tuple[tuple[float, float], ...] = ()
    """Those at which it has joined another vent's plume, and has a share of the two's echo."""
    fork: int | None = None
    """The branches that a current has parted from one source have the same, within their pass."""
    beads: int = 0
    """The number of single echoes that it was strung from, if it is a string of them."""
    parts: tuple["FoundPlume", ...] = ()
    """Those that a review has merged into it. They may lie far apart, so its shape says little."""

    def is_crossed_at(self, depth_m: Array) -> Array:
        return within_spans(self.crossed_m, depth_m)

    def is_shared_at(self, depth_m: Array) -> Array:
        return within_spans(self.shared_m, depth_m)


def within_spans(spans_m: Sequence[tuple[float, float]], depth_m: Array) -> Array:
    tops_m, bottoms_m = np.reshape(spans_m, (-1, 2)).T
    return np.asarray(((depth_m[:, None] > tops_m) & (depth_m[:, None] < bottoms_m)).any(axis=1))


@dataclass(frozen=True)
class Sighting(Result):
    """One pass over a source's place. If it found nothing, `high` is what it could have missed."""

    start_time: str
    end_time: str
    found: bool
    cross_section_m2: Quantity
    frequencies_hz: tuple[float, ...]
    sources: tuple[str, ...]
    conclusive: bool
    """False if it heard too little, or too faintly, to tell whether the source had changed."""
    detections: tuple["FoundPlume", ...] = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    """One for each frequency that found it, the strongest first."""
    current: bool = True
    """Whether it shows the source as it last was, and so is pooled into the source's figures."""
    weight: float = field(default=0.0, metadata=NOT_IN_JSON)
    """Its part in the source's cross-section. A layer's add to over 1 if they heard other water."""
    silent_m2: Mapping[float, float] = field(default_factory=dict, metadata=NOT_IN_JSON)
    """For each frequency that listened there and found nothing, what it could have missed."""
    passes: tuple[tuple[int, int], ...] = field(default=(), metadata=NOT_IN_JSON, compare=False)
    """The numbers of the map and of the pass, for each frequency that listened."""
    shadow_db: float = field(default=0.0, metadata=NOT_IN_JSON)
    """What something else clearly took from the seabed's echo behind the source, there and back."""
    covered: bool = field(default=False, metadata=NOT_IN_JSON)
    """Whether it found other echoes in the source's place, and not the source."""


@dataclass(frozen=True)
class Review(Result):
    """What a person has said of a source. `verdict` is accepted or rejected."""

    verdict: str | None = None
    label: str | None = None
    fluid: str | None = None
    note: str | None = None
    d50_range_m: tuple[float, float] | None = None
    splits: frozenset[str] = field(default=frozenset(), metadata=NOT_IN_JSON, compare=False)
    """The names of the splits that it is a part of."""
    rows: tuple[int, ...] = field(default=(), metadata=NOT_IN_JSON, compare=False)
    """The lines of the review's file that say so."""


@dataclass(frozen=True)
class FoundPlume(Result):
    """One plume or layer. Depths are below the surface, and `kind` is column, patch or layer.

    A detection is what one pass found at one frequency. A source is linked from detections, and
    alone has `sightings`, a `label` and a `change`.
    """

    latitude_deg: float | None
    longitude_deg: float | None
    top_m: float
    bottom_m: float
    first_ping: int
    last_ping: int
    frequency_hz: float
    rising: bool
    cross_section_m2: Quantity
    kind: str
    mean_sv_db: float
    volume_m3: float
    width_m: float
    east_m: float
    north_m: float
    foot: Foot | None
    cut_off: bool
    """Whether it reaches the edge of the water that was searched, so that there may be more."""
    sources: tuple[str, ...]
    body: Body = field(metadata=NOT_IN_JSON, repr=False, compare=False)
    truth: PlumeTruth | None = None
    start_time: str = ""
    end_time: str = ""
    label: str = "unknown"
    """Seep, fish, layer, surface or unknown."""
    evidence: Mapping[str, str] = field(default_factory=dict)
    """A sentence for each cue to its label."""
    opaque: bool = False
    merged: bool = False
    """Whether it may rise from several vents, which the beams cannot part."""
    changed: bool = False
    change: str | None = None
    """The latest one: appeared, increased, decreased or stopped."""
    sightings: tuple[Sighting, ...] = ()
    """The earliest first."""
    fed_by_a_seep: bool = field(default=False, metadata=NOT_IN_JSON)
    """Whether a layer or a patch trails from one."""
    like_life: str = field(default="", metadata=NOT_IN_JSON)
    """A clause that says why an unknown may be fish. It is empty if nothing suggests that."""
    review: Review | None = None


def every_detection(source: FoundPlume) -> list[FoundPlume]:
    """Give those of all its sightings, the earliest first."""
    return [own for sighting in source.sightings for own in sighting.detections]


def gathered(parts: Sequence[Voxels]) -> Voxels:
    return Voxels(
        *(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(Voxels))
    )


def some_of(found: Voxels, which: Array) -> Voxels:
    return Voxels(*(getattr(found, item.name)[which] for item in fields(Voxels)))


def components(count: int, pairs: Array) -> Array:
    """Give each of `count` things the number of its group, in which `pairs[n, 2]` link them."""
    links = coo_array((np.ones(len(pairs), bool), pairs.T), (count, count))
    return np.asarray(connected_components(links, False)[1])


def joined(found: Voxels) -> Iterator[Voxels]:
    """Each group of voxels that touch, with its fringe."""
    if not (core := found.core).any():
        return
    # A column may have gaps of a few voxels, where a ring of side lobes or chance hides it.
    scaled = found.indices / (1, 1, 2.5)
    tree = KDTree(scaled[core])
    pairs = (
        tree.query_pairs(1.65, np.inf, output_type="ndarray")
        if core.sum() < 3e5
        else tree.query_pairs(1.05, output_type="ndarray")
    )
    labels = components(tree.n, pairs)
    distance, nearest = tree.query(scaled, distance_upper_bound=3)
    kept = np.flatnonzero(np.isfinite(distance))
    order = kept[np.argsort(labels[nearest[kept]], kind="stable")]
    for own in np.split(order, np.flatnonzero(np.diff(labels[nearest[order]])) + 1):
        yield some_of(found, own)


@dataclass(frozen=True)
class PlumeShape:
    """Of a group of voxels. Its axis is the centre of each level against the depth."""

    centre_m: Array
    top_m: float
    bottom_m: float
    spread_m: float
    """The standard deviation about the axis, the wider way."""
    tallness_m: float
    cross_section: Quantity
    mean_sv: float
    volume_m3: float
    rising: bool = False


def shape_of(group: Voxels, grid: VoxelGrid, *, calibrated: bool) -> PlumeShape | None:
    """None if nothing is left above the background."""
    places_m = (group.indices + 0.5) * grid.steps_m
    each_m2 = group.excess_sv * group.volume_m3.astype(float)
    weight = each_m2 * group.core
    total_m2 = float(each_m2.sum())
    if min(total_m2, weight.sum()) <= 0:
        return None
    level = group.indices[:, 2] - group.indices[:, 2].min()
    profile = np.bincount(level, each_m2)
    in_core = np.bincount(level, weight)
    typical = np.quantile(profile, 0.25, weights=in_core, method="inverted_cdf")
    inside = np.flatnonzero(ndimage.median_filter(profile, 3) > _END_SHARE * typical)
    inside = inside if inside.size else np.flatnonzero(in_core)
    top_m, bottom_m = (group.indices[:, 2].min() + inside[[0, -1]] + (0, 1)) * grid.height_m
    centre_m = np.average(places_m, axis=0, weights=weight)
    apart_m = places_m - centre_m
    tallness_m2 = np.average(apart_m[:, 2] ** 2, weights=weight)
    lean = np.average(apart_m[:, :2] * apart_m[:, 2:], axis=0, weights=weight) / max(
        tallness_m2, grid.height_m**2
    )
    off_axis_m = apart_m[:, :2] - np.outer(apart_m[:, 2], lean)
    spreads_m2 = np.linalg.eigvalsh(off_axis_m.T @ (off_axis_m * weight[:, None]) / weight.sum())
    narrow_m, spread_m = np.sqrt(spreads_m2 + grid.side_m**2 / 12)
    height_m = bottom_m - top_m
    # A current sorts the sizes, and so fans a column out into a thin, leaning sheet.
    fanned = (
        height_m * math.hypot(1, *lean) > SLENDER * spread_m and height_m > 2 * SLENDER * narrow_m
    )
    # Levels are heard by different samples, so their roughness shows few loud bubbles too.
    steps = np.diff(profile[inside[0] : inside[-1] + 1], 2)
    rough_m2 = math.sqrt(np.square(steps).sum() / 4) if steps.size > 6 else 0
    error = math.hypot(
        max(float(np.linalg.norm(group.error_m2)) * _SHARED_SAMPLES_FACTOR, rough_m2) / total_m2,
        MODEL_ERROR,
        float(group.edge_error_m2.sum()) / total_m2,
    )
    low, high = total_m2 * np.exp(np.array([-1.96, 1.96]) * min(error, 5))
    mean_sv = float(np.average(group.excess_sv, weights=weight))
    return PlumeShape(
        centre_m,
        float(top_m),
        float(bottom_m),
        float(spread_m),
        math.sqrt(tallness_m2),
        Quantity(total_m2, float(low), float(high), calibrated and error < 0.5),
        mean_sv,
        total_m2 / mean_sv,
        bool(fanned or height_m > SLENDER * spread_m),
    )
