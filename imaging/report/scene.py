"""Pictures of the water and of what the sonar made of it."""

import math
from itertools import count, islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imaging.backend.base import Array, cpu_backend
from imaging.errors import InputError, warn
from imaging.fans.description import Fans
from imaging.fans.twin import scenario_behind
from imaging.io.inputs.fields import unchanged_field
from imaging.report.drawing import draw_fan, draw_map, fan_pixels, literal, map_size, panels
from imaging.scenario.contents import Region
from imaging.scenario.model import Scenario
from imaging.scenario.setup import cells_within
from imaging.scene.building import build_scene
from imaging.scene.protocol import Scatterer
from imaging.scene.sampling.contrast import contrast_tile
from imaging.scene.sampling.discrete import PointEchoes
from imaging.scene.sampling.tiles import Tile
from imaging.scene.scatterers.cloud import Cloud
from imaging.scene.scatterers.school import SchoolScatterer
from imaging.scene.scatterers.target import Targets
from imaging.scene.shapes import seabed_z_m

_FIELD_PIXELS = 700
_MOST_DOTS = 1500
_TILE_SIDE = 1024


def sv_label(fans: Fans) -> str:
    return f"Sv ({fans.sv_unit})"


def scene_figure(fans: Fans, position: int) -> Figure:
    """Draw the field and the fan of the ping at this position in the dataset, side by side."""
    ping = int(fans.dataset["ping"][position])
    figure, ((left, right),) = panels(
        1, 2, map_size(fans.angle_deg, fans.range_m), sharex=True, sharey=True
    )
    _draw_water(left, fans, ping)
    left.set_title(f"The water, ping {ping}")
    sv = fans.dataset["sv"][position].values
    draw_fan(right, sv, fans.angle_deg, fans.range_m, sv_label(fans))
    right.set(title="The sonar's image", ylabel="")
    return figure


def _draw_water(axes: Axes, fans: Fans, ping: int) -> None:
    scenario = scenario_behind(fans)
    step_m = scenario.grid.step_m
    x_m, z_m = fan_pixels(fans.angle_deg, fans.range_m)
    view = Tile(*(cells_within((axis[0], axis[-1]), step_m) for axis in (z_m, x_m)))
    if build_scene(scenario).sampled("grid") and (tile := view & Tile.of(scenario.grid)):
        stride = math.ceil(max(tile.shape) / _FIELD_PIXELS)
        field = _thinned_field(scenario, ping, tile, stride)
        z_m, x_m = (axis[::stride] for axis in tile.centres_m(step_m))
        limit = float(np.percentile(np.abs(field), 99.8)) or float(np.abs(field).max()) or 1.0
        label = "relative compressibility"
        draw_map(axes, field, x_m, z_m, label, cmap="RdBu_r", vmin=-limit, vmax=limit)
    else:
        axes.set(xlabel="x, to starboard (m)", ylabel="z, below the array (m)", aspect="equal")
    _mark_discrete(axes, fans, ping)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", fontsize="small")


def _mark_discrete(axes: Axes, fans: Fans, ping: int) -> None:
    scenario = scenario_behind(fans)
    scene = build_scene(scenario)
    geometry = scene.ping_geometry(ping)
    colours = (f"C{index}" for index in count(2))
    for item in scene.scatterers:
        if isinstance(item, Targets):
            axes.plot(*item.places_m.T[::2], "k+", label=f" {literal(item.label)}")
        elif isinstance(item, SchoolScatterer) and item.attenuates:
            _outline(axes, fans, item, geometry.time_s, next(colours))
        elif item.population and not item.attenuates:
            echoes = item.drawn if isinstance(item, Cloud) else item.echoes
            colour = next(colours)
            for part in islice(echoes(geometry, scene.random(ping)), 1):
                if isinstance(part, PointEchoes):
                    dots = part.x_m[:_MOST_DOTS], part.z_m[:_MOST_DOTS]
                    axes.plot(
                        *dots, ".", color=colour, markersize=2, label=f" {literal(item.label)}"
                    )
    if scenario.seabed is not None:
        ends_m = np.array([-1, 1]) * fans.range_m[-1]
        axes.plot(
            ends_m, seabed_z_m(scenario.seabed, ends_m, 0), color="saddlebrown", label="seabed"
        )


def _outline(axes: Axes, fans: Fans, item: Scatterer, time_s: float, colour: str) -> None:
    x_m, z_m = fan_pixels(fans.angle_deg, fans.range_m)
    y_m = scenario_behind(fans).position_y_m
    cover = item.coverage(np.stack(np.broadcast_arrays(x_m, y_m, z_m[:, None]), axis=-1), time_s)
    if cover.any():
        axes.contourf(x_m, z_m, cover, [0.5, 2], colors=colour, alpha=0.5)
        axes.fill([], [], color=colour, alpha=0.5, label=f" {literal(item.label)}")


def _field_or_blank(region: Region) -> Any:
    try:
        return unchanged_field(region)
    except InputError as error:  # the store may outlive its file, or move to another machine
        warn(f"{error} The picture of the water leaves it blank.")
        return np.zeros((1, 1))


def _thinned_field(scenario: Scenario, ping: int, tile: Tile, stride: int) -> Array:
    """Give every `stride`th cell, made piece by piece so that the whole is never held."""
    side = max(1, _TILE_SIDE // stride) * stride
    supplied = {region.name: _field_or_blank(region) for region in scenario.regions if region.file}

    def piece(row: int, column: int) -> Array:
        part = Tile(tile.rows[row : row + side], tile.columns[column : column + side])
        field = contrast_tile(scenario, [ping], part, cpu_backend(), supplied)
        columns = field[0, :, ::stride]
        starts = np.arange(0, len(columns), stride)
        most, least = (own.reduceat(columns, starts) for own in (np.maximum, np.minimum))
        # An interface is thinner than a pixel, so still water shows the extreme that it holds.
        extreme = np.where(most > -least, most, least)
        return np.where(columns[::stride] == 0, extreme, columns[::stride])

    rows, columns = (range(0, size, side) for size in tile.shape)
    return np.block([[piece(row, column) for column in columns] for row in rows])
