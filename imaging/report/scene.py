"""Pictures of the water and of what the sonar made of it."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imaging.acoustics.medium import Tile, contrast_tile
from imaging.backend.base import Array, cpu_backend
from imaging.inference.fans import Fans
from imaging.report.drawing import draw_fan, draw_map, fan_pixels, map_size, panels
from imaging.scenario.model import Scenario
from imaging.scenario.setup import cells_within

_FIELD_PIXELS = 700
_TILE_SIDE = 1024


def sv_label(fans: Fans) -> str:
    relative = fans.scenario.scattering.model == "coherent" and fans.scenario.regions
    return "Sv (dB, relative)" if relative else "Sv (dB re 1/m)"


def scene_figure(fans: Fans, position: int) -> Figure:
    """The field and the fan of the ping at this position in the dataset, side by side."""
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
    scenario, step_m = fans.scenario, fans.scenario.grid.step_m
    x_m, z_m = fan_pixels(fans.angle_deg, fans.range_m)
    view = Tile(*(cells_within((axis[0], axis[-1]), step_m) for axis in (z_m, x_m)))
    if scenario.regions and (tile := view & Tile.of(scenario.grid)):
        stride = math.ceil(max(tile.shape) / _FIELD_PIXELS)
        field = _thinned_field(scenario, ping, tile, stride)
        z_m, x_m = (axis[::stride] for axis in tile.centres_m(step_m))
        limit = float(np.percentile(np.abs(field), 99.8)) or float(np.abs(field).max()) or 1.0
        label = "compressibility contrast (no unit)"
        draw_map(axes, field, x_m, z_m, label, cmap="RdBu_r", vmin=-limit, vmax=limit)
    else:
        axes.set(xlabel="x, to starboard (m)", ylabel="z, below the array (m)", aspect="equal")
    if scenario.targets:
        x, z = zip(*((target.x_m, target.z_m) for target in scenario.targets), strict=True)
        axes.plot(x, z, "k+", label="targets")
        axes.legend(loc="upper right")


def _thinned_field(scenario: Scenario, ping: int, tile: Tile, stride: int) -> Array:
    """Every `stride`th cell, made piece by piece so that the whole is never held."""
    side = max(1, _TILE_SIDE // stride) * stride

    def piece(row: int, column: int) -> Array:
        part = Tile(tile.rows[row : row + side], tile.columns[column : column + side])
        return contrast_tile(scenario, ping, part, cpu_backend())[::stride, ::stride].copy()

    rows, columns = (range(0, size, side) for size in tile.shape)
    return np.block([[piece(row, column) for column in columns] for row in rows])
