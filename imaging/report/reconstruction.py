"""A reconstruction's cuts, with the truth, the raw image and the uncertainty beside them."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.ndimage import distance_transform_edt, map_coordinates

from imaging.backend.base import Array
from imaging.evaluation.field_truth import true_field
from imaging.fields.ellipsoids import PrincipalAxes
from imaging.inference.intervals import NORMAL_90
from imaging.inference.reconstruction.doubts import OUTLIERS, all_warnings, require_a_tile
from imaging.report.drawing import panels
from imaging.report.page import Page
from imaging.report.volume_rendering import Cutaway
from imaging.text import counted

if TYPE_CHECKING:
    import xarray as xr

_MOST_VOXELS_SHOWN = 128  # each way, and four times as many in a plane
_FARTHEST_FILLED = 6.0  # voxels from a sample
_LABELS = {"x": "east (m)", "y": "north (m)", "depth": "depth (m)"}
_PLANE_LABELS = {"x": "to starboard (m)", "z": "below the array (m)"}
_SILENT_DB = -250.0
_UNHEARD = "0.85"


@dataclass(frozen=True)
class FieldCut:
    title: str
    values: "xr.Dataset"
    """It has two axes, the second of which runs across the picture."""
    axes: tuple[str, str]
    truth: Array | None

    @property
    def name(self) -> str:
        return "field" if "field" in self.values else "sv"

    @property
    def heard(self) -> Array:
        return np.asarray(self.values["insonified"].values > 0)

    @property
    def raw(self) -> Array:
        """Each voxel takes the nearest sample."""
        raw = self.values[f"raw_{self.name}"].values
        if not np.isfinite(raw).any():
            return np.asarray(raw)
        apart, nearest = distance_transform_edt(np.isnan(raw), return_indices=True)
        return np.where((apart <= _FARTHEST_FILLED) & self.heard, raw[tuple(nearest)], np.nan)

    @property
    def interval(self) -> tuple[Array, Array]:
        if self.name == "sv":
            return self.values["sv_low"].values, self.values["sv_high"].values
        mean, sd = (self.values[name].values for name in ("field", "field_sd"))
        return mean - NORMAL_90 * sd, mean + NORMAL_90 * sd


def _middle_of_the_heard(field: "xr.Dataset") -> dict[str, int]:
    """Give a voxel amid the heard water, or the brightest if some stands far out."""
    heard = field["insonified"]
    tiles = np.flatnonzero(field["written"].values & (field["misfit"].values != 1))
    if (with_outliers := np.flatnonzero(field["doubtful"].values & OUTLIERS)).size:
        tiles = with_outliers
    chunks = np.array(heard.encoding.get("chunks") or heard.shape)
    counts = -(-np.array(heard.shape) // chunks)
    number = tiles[(tiles.size - 1) // 2] if tiles.size and counts.prod() > 1 else 0
    start = np.array(np.unravel_index(number, counts)) * chunks
    tile = tuple(map(slice, start, start + chunks))
    block = heard[tile].values
    if with_outliers.size:
        values = field["field" if "field" in field else "sv"][tile].values
        brightest = np.unravel_index(np.where(block, values, -np.inf).argmax(), block.shape)
        return dict(zip(map(str, heard.dims), (start + brightest).tolist(), strict=True))
    places = np.argwhere(block[::2, ::2, ::2]) * 2
    if not places.size:
        return {str(axis): size // 2 for axis, size in heard.sizes.items()}
    nearest = places[np.abs(places - np.median(places, axis=0)).sum(axis=1).argmin()]
    return dict(zip(map(str, heard.dims), (start + nearest).tolist(), strict=True))


def _spans(field: "xr.Dataset", middle: dict[str, int], half: int) -> dict[str, slice]:
    starts = {
        own: np.clip(at - half, 0, max(field.sizes[own] - 2 * half, 0))
        for own, at in middle.items()
    }
    return {own: slice(start, start + 2 * half) for own, start in starts.items()}


def cuts_of(field: "xr.Dataset") -> Iterator[FieldCut]:
    require_a_tile(field)
    middle = _middle_of_the_heard(field)
    kept = field[[name for name in field.data_vars if field[name].dims == tuple(middle)]]
    half = _MOST_VOXELS_SHOWN * (4 if "ping" in middle else 1) // 2
    for fixed in ("ping",) if "ping" in middle else ("y", "x", "depth"):
        axes = [axis for axis in middle if axis != fixed]
        spans = _spans(field, {own: middle[own] for own in axes}, half)
        values = kept.isel({fixed: middle[fixed], **spans}).load()
        raw = "raw_field" if "field" in field else "raw_sv"
        for step in () if fixed == "ping" else (1, -1, 2, -2):  # the cut may lie between samples
            beside = np.clip(middle[fixed] + step, 0, field.sizes[fixed] - 1)
            values[raw] = values[raw].fillna(kept[raw].isel({fixed: beside, **spans}).values)
        at = float(values[fixed])
        places = {own: values[own].broadcast_like(values["insonified"]).values for own in middle}
        if fixed == "ping":
            title = f"Ping {at:g}"
            truth = true_field(field, places["x"], places["ping"], places["z"])
        else:
            title = f"{at:.1f} m {_LABELS[fixed].split()[0].replace('depth', 'deep')}"
            z_m = places["depth"] - field.attrs["level_depth_m"]
            truth = true_field(field, places["x"], places["y"], z_m)
        yield FieldCut(title, values, (axes[0], axes[1]), truth)


def _columns(cuts: list[FieldCut]) -> list[tuple[str, str, list[Array], dict[str, Any]]]:
    """Give each one's title, its scale's label, its pictures and their style."""
    signed = cuts[0].name == "field"
    found = [own.values[own.name].values for own in cuts]
    lows, highs = zip(*(own.interval for own in cuts), strict=True)
    low = np.nanpercentile(np.concatenate([own.ravel() for own in found]), 0.5)
    high = np.nanpercentile(np.concatenate([own.ravel() for own in highs]), 75)
    high = max(high, *(np.nanmax(own) - 3 for own in found)) if not signed else high
    style: dict[str, Any] = {"vmin": min(low - 2, high - 6), "vmax": high + 1, "cmap": "viridis"}
    if signed:
        style = {"vmin": -1.2 * abs(high), "vmax": 1.2 * abs(high), "cmap": "RdBu_r"}
    label = "contrast" if signed else "Sv (dB)"
    columns = [
        ("Raw image", label, [own.raw for own in cuts], style),
        ("Reconstruction", label, found, style),
    ]
    if cuts[0].truth is not None:
        columns.insert(0, ("Truth", label, [np.asarray(own.truth) for own in cuts], style))
    widths = [upper - lower for lower, upper in zip(lows, highs, strict=True)]
    widest = max(np.nanmax(own, initial=0) for own in widths)
    unit = "" if signed else " (dB)"
    scale = {"vmin": 0, "vmax": widest or 1, "cmap": "magma"}
    columns.append(("Uncertainty", f"width of the 90% interval{unit}", widths, scale))
    if "exceedance" in cuts[0].values:
        chances = [own.values["exceedance"].values for own in cuts]
        text = (
            cuts[0]
            .values["exceedance"]
            .attrs["long_name"]
            .replace("that the concentration exceeds", "of over")
        )
        columns.append(("Exceedance", text, chances, {"vmin": 0, "vmax": 1, "cmap": "YlOrRd"}))
    return columns


def reconstruction_figure(cuts: list[FieldCut]) -> Figure:
    columns = _columns(cuts)
    figure, grid = panels(len(cuts), len(columns), (3.3, 2.9 + 0.7 / len(cuts)), sharey="row")
    labels = _PLANE_LABELS if "z" in cuts[0].axes else _LABELS
    for own_axes, (title, label, pictures, style) in zip(grid.T, columns, strict=True):
        for axes, cut, picture in zip(own_axes, cuts, pictures, strict=True):
            down, across = (cut.values[axis].values for axis in cut.axes)
            mesh = axes.pcolormesh(across, down, picture, rasterized=True, **style)
            if title != "Truth" and not cut.heard.all() and min(cut.heard.shape) > 1:
                veil = np.ma.masked_where(cut.heard, np.zeros(cut.heard.shape))
                axes.pcolormesh(across, down, veil, cmap="gray_r", alpha=0.6, vmin=0, vmax=1)
            axes.set(facecolor=_UNHEARD, xlabel=labels[cut.axes[1]])
            axes.set_title(f"{title}: {cut.title.lower()}", fontsize="medium")
            if axes in grid[:, 0]:
                axes.set_ylabel(labels[cut.axes[0]])
                axes.yaxis.set_inverted(cut.axes[0] != "y")
        figure.colorbar(mesh, ax=list(own_axes), location="bottom", label=label, aspect=18)
    return figure


def _draw_volumes(
    axes: list[Axes], field: "xr.Dataset", middle: dict[str, int], style: dict[str, Any]
) -> None:
    """Draw the field about the voxel where the cuts meet, and first its truth if there is one."""
    spans = _spans(field, middle, _MOST_VOXELS_SHOWN // 2)
    part = field[["sv", "insonified"]].isel(spans).transpose("x", "y", "depth").load()
    axes_m = [part[name].values for name in ("x", "y", "depth")]
    steps_m = np.array(json.loads(field.attrs["job"])["whole"]["step_m"])
    box_m = np.array([own[[0, -1]] for own in axes_m]) + np.outer(steps_m, [-0.5, 0.5])
    corner_m = np.array([float(field[name][middle[name]]) for name in ("x", "y", "depth")])
    cutaway = Cutaway(box_m, corner_m, ("east", "north", "depth"))

    def at(values: Array, places_m: Sequence[Array], order: int, mode: str) -> Array:
        parts = zip(np.broadcast_arrays(*places_m), axes_m, steps_m, strict=True)
        indices = [(own - axis_m[0]) / step_m for own, axis_m, step_m in parts]
        return np.asarray(map_coordinates(values, indices, order=order, mode=mode))

    heard = part["insonified"].values
    shown, *places_m = cutaway.places_m(lambda *own: at(heard, own, 0, "grid-constant") > 0)
    levels_db = {"Reconstruction": part["sv"].values}
    if len(axes) > 1:
        x_m, y_m, depth_m = np.meshgrid(*axes_m, indexing="ij")
        truth = true_field(field, x_m, y_m, depth_m - field.attrs["level_depth_m"])
        levels_db = {"Truth": np.asarray(truth)} | levels_db
    scale = Normalize(style["vmin"], style["vmax"])
    for own, (title, level_db) in zip(axes, levels_db.items(), strict=True):
        cutaway.draw(own, shown, np.asarray(scale(at(level_db, places_m, 1, "nearest"))))
        own.set_title(f"{title}, with a quarter cut away", fontsize="medium")


def cutaway_figure(field: "xr.Dataset", cuts: list[FieldCut]) -> Figure | None:
    """Give none for planes, each of which is another draw of the water."""
    if "ping" in field.dims:
        return None
    figure, (axes,) = panels(1, 1 + (cuts[0].truth is not None), (6.5, 4.6))
    _, label, _, style = _columns(cuts)[0]
    _draw_volumes(list(axes), field, _middle_of_the_heard(field), style)
    colours = ScalarMappable(Normalize(style["vmin"], style["vmax"]), style["cmap"])
    figure.colorbar(colours, ax=list(axes), label=label, shrink=0.7)
    return figure


def covariance_sentence(field: "xr.Dataset") -> str:
    used = json.loads(field.attrs["covariance"])
    shape_m2 = np.array(used["shape_m2"])
    lengths_m = PrincipalAxes.of(shape_m2).lengths_m
    if "ping" in field.dims:
        lengths_m = np.sqrt(np.linalg.eigvalsh(shape_m2[::2, ::2]))[::-1]
    kind = "concentration" if used["field"] == "lognormal" else "contrast"
    variance = "" if used["variance"] is None else f", and a variance of {used['variance']:.2g}"
    lengths = " × ".join(f"{own:.2g}" for own in lengths_m)
    model = used["model"]
    text = f"The prior is a {kind} with the {model} covariance: lengths of {lengths} m"
    if "ping" in field.dims:
        return f"{text}{variance}."
    axes = PrincipalAxes.of(shape_m2)
    text += f" along its own axes{variance}."
    if lengths_m[0] > 1.2 * lengths_m[1]:
        text += f" The longest points {axes.azimuth_deg:.0f}° east of north."
    return text + f" Its layers dip by {axes.dip_deg:.0f}°." * bool(axes.dip_deg > 1)


def voxel_sentence(field: "xr.Dataset") -> str:
    width_m, _, height_m = json.loads(field.attrs["job"])["whole"]["step_m"]
    sizes = " × ".join(f"{size} in {axis}" for axis, size in field["insonified"].sizes.items())
    return f"The voxels are {width_m:g} m wide and {height_m:g} m high, and number {sizes}."


def _score_sentences(cuts: list[FieldCut]) -> Iterator[str]:
    if cuts[0].truth is None or not any(own.heard.any() for own in cuts):
        return
    truth, raw, found, low, high = np.hstack(
        [
            np.array([own.truth, own.raw, own.values[own.name].values, *own.interval])[:, own.heard]
            for own in cuts
        ]
    )
    if truth.min() < _SILENT_DB:  # clean water has no level to compare with
        return
    if truth.std() > 1e-3 * np.abs(truth).mean():
        share = 1 - np.var(found - truth) / truth.var()
        errors = (f"{np.nanstd(own - truth):.2g}" for own in (found, raw))
        unit = " dB" * (cuts[0].name == "sv")
        yield (
            f"In these cuts it explains {share:.0%} of the truth's variance. Its error is "
            f"{next(errors)}{unit}, where the raw image's is {next(errors)}{unit}."
        )
    held = np.mean((low <= truth) & (truth <= high))
    yield f"The 90% intervals hold in {held:.0%} of the heard voxels."


def reconstruction_page(
    page: Page, field: "xr.Dataset", cuts: list[FieldCut], picture: bytes
) -> None:
    page.findings([covariance_sentence(field), *_score_sentences(cuts)])
    page.warnings(all_warnings(field))
    page.figure(
        picture,
        "Each row is one cut through the middle of the heard water, or through its brightest "
        "patch. The raw image gives each voxel its nearest sample. Pale water was not heard, and "
        "goes back to the prior.",
        wide=True,
    )
    if volume := cutaway_figure(field, cuts):
        page.figure(volume, "The heard water about those cuts. Quiet water is transparent.")
    notes = [voxel_sentence(field), f"It was made in {counted(field.sizes['tile'], 'tile')}."]
    if "sample" in field.dims:
        notes.append(f"The store also holds {counted(field.sizes['sample'], 'whole field')}.")
    page.paragraph(" ".join([*notes, *json.loads(field.attrs["assumptions"])]))
