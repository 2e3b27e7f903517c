"""The plumes' truth beside the image: a picture in mg/L, and a table of amounts."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from imaging.fans.description import Fans
from imaging.fans.twin import scenario_behind
from imaging.report.drawing import map_size, panels
from imaging.report.scene import sv_label
from imaging.report.sea_pass import draw_true_fan
from imaging.scene.building import build_scene
from imaging.scene.sampling.contrast import SuppliedFields
from imaging.scene.section import fan_places_m
from imaging.scene.truth import Amount

_MOST_PINGS_LOOKED_AT = 300


def plume_figure(fans: Fans, supplied: SuppliedFields, position: int | None = None) -> Figure:
    """Draw by default the first ping, or at sea the one with the most echo."""
    scene = build_scene(scenario_behind(fans), supplied)
    if position is None and not scene.thin:
        some = fans.pings[:: -(-fans.pings.size // _MOST_PINGS_LOOKED_AT)]
        totals = [np.sum(10 ** (fans.dataset["sv"][n].values[fans.usable] / 10)) for n in some]
        position = int(some[np.argmax(totals)])
    position = int(fans.pings[0]) if position is None else position
    ping = int(fans.dataset["ping"][position])
    size = map_size(fans.angle_deg, fans.range_m)
    figure, ((left, right),) = panels(1, 2, size, sharex=True, sharey=True)
    places_m = fan_places_m(scene.ping_geometry(ping), fans.angle_deg, fans.range_m)[0]
    truth = scene.concentration_mg_l(places_m, ping)
    most = float(np.percentile(truth[truth > 0], 99.9)) if truth.any() else 1.0
    least = most / (1e3 if len(scene.scenario.plumes) == 1 else 1e5)  # gas weighs little beside oil
    scale = LogNorm(least, most)
    draw_true_fan(left, fans, np.maximum(truth, least), ping, "mg/L", norm=scale, cmap="YlOrBr")
    draw_true_fan(right, fans, fans.dataset["sv"][position].values, ping, sv_label(fans))
    left.set_title(f"The plumes, ping {ping}")
    right.set(title="The sonar's image", ylabel="")
    return figure


def amount_rows(amounts: list[Amount]) -> list[list[str]]:
    def cell(value: float | None) -> str:
        return "-" if value is None else f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"

    header = ["plume", "fluid", "d50, mm", "mg/L", "kg", "L/min", "mean depth, m"]
    return [header] + [
        [
            item.name,
            item.fluid,
            *map(
                cell,
                (
                    1e3 * item.d50_m,
                    item.concentration_mg_l,
                    item.mass_kg,
                    item.flow_l_min,
                    item.mean_depth_m,
                ),
            ),
        ]
        for item in amounts
    ]
