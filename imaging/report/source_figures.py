"""The pictures of one source: in a fan and from the side, against time, and its flow by height."""

from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imaging.errors import InputError
from imaging.inference.abundance.amounts import MeasuredPlume
from imaging.inference.detection.findings import Findings
from imaging.inference.detection.plumes import FoundPlume
from imaging.report.charts import MARK, in_decibels
from imaging.report.drawing import Picture, panels
from imaging.report.images import decibels
from imaging.report.source_fans import draw_detection
from imaging.report.source_words import best_heard, bounds_of, foot_of, is_dated, measure_of

_MOST_LINEAR_RATIO = 30.0


def plume_figure(findings: Findings, source: FoundPlume) -> Figure:
    _, detection = best_heard(source)
    figure = Picture((11, 3.9))
    figure.set_layout_engine("none")
    left = figure.add_axes((0.075, 0.135, 0.385, 0.785))
    try:
        draw_detection(left, findings, detection)
    except (InputError, OSError):  # a file may have been moved since it was searched
        left.text(0.5, 0.5, "Its ping can no longer be read.", ha="center")
        left.set_axis_off()
    right = figure.add_axes((0.615, 0.135, 0.295, 0.785))
    _draw_side(right, findings, detection, with_foot=foot_of(source) is not None)
    return figure


def _draw_side(axes: Axes, findings: Findings, plume: FoundPlume, *, with_foot: bool) -> None:
    body = plume.body
    grid = plume.body.grid
    if plume.kind == "layer":
        axes.plot(
            decibels(np.maximum(body.excess_sv, body.excess_sv.max() / 1e3)), body.places_m[:, 2]
        )
        axes.set(xlabel=in_decibels(findings, "mean Sv"), ylabel="depth (m)")
        axes.set_title("Its profile", y=1, fontsize="medium")
        axes.invert_yaxis()
        return
    each_m2 = body.excess_sv * body.volume_m3
    spread = np.average(
        (body.places_m[:, :2] - (plume.east_m, plume.north_m)) ** 2,
        axis=0,
        weights=np.maximum(each_m2, 0),
    )
    axis = int(spread[1] > spread[0])
    edges = [
        np.arange(place.min() - 1.5 * step, place.max() + 2 * step, step)
        for place, step in (
            (body.places_m[:, axis], grid.side_m),
            (body.places_m[:, 2], grid.height_m),
        )
    ]
    total = np.histogram2d(body.places_m[:, axis], body.places_m[:, 2], edges, weights=each_m2)[
        0
    ].T / (grid.side_m * grid.height_m)
    level_db = decibels(np.maximum(total, total.max() / 1e3))
    origin = (plume.foot if with_foot else None) or plume
    zero_m = (origin.east_m, origin.north_m)[axis]
    mesh = axes.pcolormesh(edges[0] - zero_m, edges[1], level_db)
    bar = axes.inset_axes((1.025, 0, 0.04, 1))
    axes.figure.colorbar(mesh, cax=bar, label=in_decibels(findings, "Sv summed through it"))
    if with_foot and (foot := plume.foot):
        place_m = (foot.east_m, foot.north_m)[axis] - zero_m
        axes.errorbar(place_m, foot.depth_m, xerr=foot.error_m, fmt="o", color=MARK, clip_on=False)
    zero = "foot" if with_foot and plume.foot else "centre"
    axes.set(xlabel=f"{('east', 'north')[axis]} of its {zero} (m)", ylabel="depth (m)")
    axes.set_facecolor(mesh.cmap(0))
    axes.set_title(f"From the {('south', 'east')[axis]}", y=1, fontsize="medium")
    axes.invert_yaxis()


def history_figure(source: FoundPlume) -> Figure:
    """Plot each pass's figure. A bound is a triangle, which points to where the truth lies."""
    figure, ((axes,),) = panels(1, 1, (6.5, 2.6))
    field, name, unit = measure_of(source)
    sightings = source.sightings
    places = np.arange(1.0, len(sightings) + 1)
    if all(is_dated(own.start_time) for own in sightings):
        dates: Any = matplotlib.dates  # which has no type annotations
        places = dates.date2num([np.datetime64(own.start_time.rstrip("Z")) for own in sightings])
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=7))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        margin = max(0.08 * np.ptp(places), 30 / 86400)
        axes.set(xlabel="time (UTC)", xlim=(places.min() - margin, places.max() + margin))
    else:
        axes.set(xlabel="pass", xlim=(0.5, len(sightings) + 0.5))
        axes.locator_params("x", integer=True)
    bounds = []
    for place, own in zip(places, sightings, strict=True):
        amount = getattr(own, field, None)
        low, high = bounds_of(amount)
        style = {"color": "C0" if own.found else "0.4", "clip_on": False}
        if amount and low and high:
            axes.plot([place, place], [low, high], "-_", **style)
            axes.plot([place] * amount.resolved, [amount.value] * amount.resolved, "o", **style)
            bounds += [low, high]
        elif low:
            axes.plot(place, low, "^", label="at least", **style)
            bounds.append(low)
        elif high:
            axes.plot(place, high, "v", label="at most" if own.found else "nothing found", **style)
            bounds += [high] * own.found
        else:
            axes.axvline(place, color="0.6", linestyle=":", label="not known")
    if bounds and max(bounds) > _MOST_LINEAR_RATIO * min(bounds):
        axes.set(yscale="log")
    else:
        axes.set(ylim=(0, 1.1 * axes.get_ylim()[1]))
    axes.set(ylabel=f"{name} ({unit})")
    handles, labels = axes.get_legend_handles_labels()
    if once := dict(zip(labels, handles, strict=True)):
        figure.legend(once.values(), once, loc="outside right upper", fontsize="small")
    return figure


def flow_figure(plume: MeasuredPlume) -> Figure:
    figure, ((axes,),) = panels(1, 1, (6.5, 3.6))
    flows, heights_m = zip(
        *((at.flow_l_min, at.height_m) for at in plume.flow_profile), strict=True
    )
    axes.plot(flows, heights_m, ".-", label="each level")
    if (flow := plume.flow_l_min) and flow.resolved:
        axes.axvspan(flow.low or 0, flow.high or 0, alpha=0.15, label="95% interval at the source")
    if plume.truth and plume.truth.flow_l_min:
        axes.axvline(plume.truth.flow_l_min, color="k", linestyle="--", label="truth")
    axes.set(
        xlabel="flow (L/min)"
        if flow and flow.resolved
        else "flow (L/min), for the middle size and level",
        ylabel="height above its foot (m)",
    )
    axes.set(xlim=(min(0, *flows), None), ylim=(0, None))
    axes.legend(fontsize="small")
    return figure
