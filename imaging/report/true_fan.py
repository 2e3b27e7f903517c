"""One fan of a pass, drawn where its water truly is."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from imaging.backend.base import Array
from imaging.fans.description import Fans
from imaging.fans.twin import scenario_behind
from imaging.report.drawing import draw_mesh
from imaging.report.images import fewer_ranges, level_limits
from imaging.scene.building import build_scene
from imaging.scene.section import fan_places_m, upright
from imaging.scene.shapes import seabed_z_m

_SEABED_PLACES = 400


def draw_true_fan(
    axes: Axes, fans: Fans, values: Array, ping: int, label: str, **style: Any
) -> None:
    """Draw `values[beam, sample]`, each where its water truly is."""
    scenario = scenario_behind(fans)
    geometry = build_scene(scenario).ping_geometry(ping)
    range_m = fans.range_m
    if "norm" not in style:  # then they are levels
        values, range_m = fewer_ranges(values, range_m, 500)
    x_m, _, z_m = np.moveaxis(fan_places_m(upright(geometry), fans.angle_deg, range_m)[0], -1, 0)
    places_m, reached = fan_places_m(geometry, fans.angle_deg, range_m)
    style = style or dict(zip(("vmin", "vmax"), level_limits(values[reached]), strict=True))
    mesh = draw_mesh(axes, x_m, z_m, np.where(reached, values, np.nan), **style)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=label)
    ends_m = np.array([x_m.min() - 0.01, x_m.max() + 0.01])
    axes.set(
        xlim=ends_m,
        ylim=(
            1.02 * places_m[reached, 2].max(initial=1),
            min(places_m[reached, 2].min(initial=0), 0),
        ),
    )
    if scenario.seabed is not None:
        across_m = np.linspace(ends_m[0], ends_m[1], _SEABED_PLACES)
        below_m = np.add(geometry.place_m, np.outer(across_m, geometry.abeam))
        axes.plot(
            across_m, seabed_z_m(scenario.seabed, *below_m.T[:2]), ":", color="w", linewidth=0.7
        )
    title = f"Ping {ping}" + ", along its bent rays" * (geometry.rays is not None)
    axes.set(xlabel="to starboard (m)", ylabel="z (m)", aspect="equal", title=title)
