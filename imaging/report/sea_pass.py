"""The picture of a pass over the sea: the track on a map, one fan, and the echogram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle

from imaging.backend.base import Array
from imaging.fans.datasets import position_of_ping
from imaging.fans.description import Fans
from imaging.fans.twin import scenario_behind
from imaging.report.drawing import Picture, literal
from imaging.report.echograms import StackedBeams, in_db
from imaging.report.images import level_limits
from imaging.report.scene import sv_label
from imaging.report.true_fan import draw_true_fan
from imaging.scenario.relief import Relief
from imaging.scene.building import Sea
from imaging.scene.scatterers.layer import TrappedLayer
from imaging.scene.scatterers.puff_plume import PuffPlume
from imaging.scene.scatterers.school import SchoolScatterer
from imaging.scene.scatterers.target import Targets
from imaging.scene.section import fan_places_m
from imaging.scene.shapes import ENDLESS_M
from imaging.scene.trajectory import poses_at

_MOST_NAMED = 6
_MOST_RELIEF_PIXELS = 600  # each way
_LAYER_PIXELS = 200
_WIDEST_SCALE_DB = 70.0


def pass_figure(fans: Fans, sea: Sea, position: int | None, *, truth: bool = False) -> Figure:
    """Draw it with the fan at this position in the dataset, or else the one with the most echo.

    With `truth`, the scene's expected Sv stands beside the fan and beside the echogram.
    """
    heard = StackedBeams.heard(fans, sea)
    expected = StackedBeams.expected(fans, sea) if truth else None
    if position is None:
        position = position_of_ping(fans.dataset, (expected or heard).chosen)
    ping = int(fans.dataset["ping"][position])
    sv_db = fans.dataset["sv"][position].values
    limits_db = level_limits(in_db(heard.sv))
    style: dict[str, float] = {}
    if expected is None:
        figure = Picture((14, 8))
        axes = figure.subplot_mosaic("mf;ee", width_ratios=(2, 3), height_ratios=(4, 3))
    else:
        figure = Picture((16, 8.5))
        rows = figure.add_gridspec(2, 1, height_ratios=(4, 3))
        top = rows[0].subgridspec(1, 3, width_ratios=(4, 5, 5))
        bottom = rows[1].subgridspec(1, 2)
        cells = {"m": top[0], "F": top[1], "f": top[2], "E": bottom[0], "e": bottom[1]}
        axes = {name: figure.add_subplot(cell) for name, cell in cells.items()}
        limits_db = _shared_limits_db(heard, expected)
        expected.draw(axes["E"], fans, sea, limits_db)
        axes["E"].set(title="The truth: expected Sv along the track", xlim=heard.pings)
        style = _draw_expected_fan(axes["F"], fans, sea, ping, sv_db)
    heard.draw(axes["e"], fans, sea, limits_db)
    axes["e"].set_title("All beams stacked, along the track")
    edge = axes["e"].get_xaxis_transform()
    axes["e"].plot(ping, 1, "v", color="#e8352b", clip_on=False, transform=edge, scalex=False)
    draw_true_fan(axes["f"], fans, sv_db, ping, sv_label(fans), **style)
    _draw_map(axes["m"], fans, sea, ping)
    return figure


def _shared_limits_db(heard: StackedBeams, expected: StackedBeams) -> tuple[float, float]:
    low_db, high_db = level_limits(in_db(heard.sv))
    return low_db, max(
        high_db, min(float(in_db(np.nanmax(expected.sv))), low_db + _WIDEST_SCALE_DB)
    )


def _draw_expected_fan(
    axes: Axes, fans: Fans, sea: Sea, ping: int, sv_db: Array
) -> dict[str, float]:
    """Give the scale of its colours, which suits the image too."""
    geometry = sea.ping_geometry(ping)
    places_m, reached = fan_places_m(geometry, fans.angle_deg, fans.range_m)
    true_db = in_db(sea.mean_sv(places_m, geometry.time_s))
    low_db, high_db = level_limits(sv_db[reached])
    high_db = max(high_db, min(float(true_db.max()), low_db + _WIDEST_SCALE_DB))
    style = {"vmin": low_db, "vmax": high_db}
    draw_true_fan(axes, fans, true_db, ping, sv_label(fans), **style)
    axes.set_title(f"The truth: expected Sv in ping {ping}")
    return style


def _draw_relief(axes: Axes, relief: Relief) -> None:
    """Shade it as if lit from the north-west."""
    step = -(-max(relief.z_m.shape) // _MOST_RELIEF_PIXELS)
    step_m = step * relief.step_m
    height_m = -relief.z_m[::step, ::step][::-1]
    if min(height_m.shape) > 1:
        shade = LightSource().hillshade(height_m, vert_exag=3, dx=step_m, dy=step_m)
        extent = (*relief.x_m[::step][[0, -1]], *relief.y_m[::step][[0, -1]])
        axes.imshow(shade, extent=extent, cmap="gray", clim=(-0.8, 1), zorder=-1)


def _draw_school(axes: Axes, school: SchoolScatterer, last_s: float) -> None:
    way_m = np.array([school.centre_m(0), school.centre_m(last_s)])[:, :2]
    (line,) = axes.plot(*way_m.T, linewidth=1, label=f" {literal(school.label)}")
    axes.add_patch(Ellipse(way_m[0], *school.table.size_m[:2], color=line.get_color(), alpha=0.4))


def _draw_layer(axes: Axes, layer: TrappedLayer, x_m: Array, y_m: Array) -> None:
    """Shade its core, between these bounds."""
    x_m, y_m = (np.linspace(low, high, _LAYER_PIXELS) for low, high in (x_m, y_m))
    places_m = np.stack(np.broadcast_arrays(x_m, y_m[:, None], layer.flow.z_m), axis=-1)
    if (cover := layer.coverage(places_m, 0)).any():
        (key,) = axes.fill([], [], "C5", alpha=0.4, label=f" {literal(layer.label)}")
        axes.contourf(x_m, y_m, cover, [0.5, 2], colors=[key.get_facecolor()])


def _draw_map(axes: Axes, fans: Fans, sea: Sea, ping: int) -> None:
    scenario = scenario_behind(fans)
    numbers = fans.dataset["ping"].values[fans.pings]
    poses = poses_at(scenario, numbers)

    def swath_m(number: int) -> Array:
        places_m = fan_places_m(
            sea.ping_geometry(number), fans.angle_deg[[0, -1]], fans.range_m[-1:]
        )[0]
        return np.asarray(places_m[:, 0, :2])

    swaths_m = np.array(
        [swath_m(number) for number in numbers[:: -(-numbers.size // 150)].tolist()]
    )
    if scenario.seabed is not None and scenario.seabed.relief is not None:
        _draw_relief(axes, scenario.seabed.relief)
        axes.plot(*swaths_m.transpose(2, 0, 1), ":", color="0.2", linewidth=0.8)
    else:
        axes.plot(*swaths_m.T, color="0.85", linewidth=0.6, zorder=0)
    axes.plot(poses.x_m, poses.y_m, "k", label="the track")
    axes.plot(poses.x_m[0], poses.y_m[0], "ko", label="its start")
    axes.plot(*swath_m(ping).T, color="#e8352b", label=f"ping {ping}")
    boxes = []
    sources_m = []
    for item in sea.scatterers:
        if isinstance(item, Targets):
            axes.plot(*item.places_m[:, :2].T, "k+", label=item.label)
        elif isinstance(item, SchoolScatterer):
            _draw_school(axes, item, float(poses.time_s.max()))
        elif not isinstance(item, PuffPlume):
            boxes += [(item.label, box_m) for box_m in item.boxes_m(0).values()]
        elif item.table.source_m is not None and item.table.source_m not in sources_m:
            sources_m.append(item.table.source_m)
            axes.plot(*item.table.source_m[:2], "*", markersize=11, label=f" {literal(item.label)}")
    seen_m = np.vstack([swaths_m.reshape(-1, 2), np.column_stack([poses.x_m, poses.y_m])])
    centre_m = (seen_m.min(axis=0) + seen_m.max(axis=0)) / 2
    half_m = 0.56 * np.ptp(seen_m, axis=0).max() + 1
    bounded = [(name, box) for name, box in boxes if (box[0] > ENDLESS_M[0]).any()]
    for number, (name, box_m) in enumerate(bounded):
        low, high = np.clip(box_m[:, :2], centre_m - 2 * half_m, centre_m + 2 * half_m)
        label = f" {literal(name)}" if number < _MOST_NAMED else None
        axes.add_patch(
            Rectangle(low, *(high - low), color=f"C{number % 10}", alpha=0.18, label=label)
        )
    latitude, longitude = sea.platform.origin_deg
    origin = f"{abs(latitude):g}° {'NS'[latitude < 0]}, {abs(longitude):g}° {'EW'[longitude < 0]}"
    x_m, y_m = np.transpose([centre_m - half_m, centre_m + half_m])
    for item in sea.scatterers:
        if isinstance(item, TrappedLayer):
            _draw_layer(axes, item, x_m, y_m)
    axes.set(
        xlim=x_m,
        ylim=y_m,
        aspect="equal",
        xlabel="x, east (m)",
        ylabel="y, north (m)",
        title=f"From {origin}",
    )
    axes.legend(loc="upper left", fontsize="x-small")
